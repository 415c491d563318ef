//! Where to publish, and what to say when that fails.

use std::path::Path;

use rumqttc::{ConnectReturnCode, ConnectionError, LastWill, MqttOptions, QoS, Transport};

use crate::error::{Error, Result};
use crate::text::file;
use crate::transport::socket::HostPort;

const KEEP_ALIVE_SECONDS: u16 = 30;
/// What comes in is only statuses. What goes out may announce thousands of points.
const LARGEST_PACKETS: [usize; 2] = [64 * 1024, 16 * 1024 * 1024];

pub struct Broker {
    pub at: HostPort,
    pub prefix: String,
    transport: Transport,
    login: Option<(String, String)>,
}

impl Broker {
    /// `url` is `mqtt://HOST[:PORT][/PREFIX]` or `mqtts://`. No error repeats it, since it may hold a password.
    pub fn new(
        url: &str,
        authority: Option<&Path>,
        user: Option<String>,
        password: Option<String>,
    ) -> Result<Self> {
        if url.contains('@') {
            return Err(Error::invalid(
                "--mqtt takes no user name or password, since any user can see a command line",
            )
            .with_help("put them in RTUCTL_MQTT_USERNAME and RTUCTL_MQTT_PASSWORD."));
        }
        let malformed =
            || Error::invalid("--mqtt takes mqtt://HOST[:PORT][/PREFIX], or mqtts:// for TLS");
        let (scheme, rest) = url.trim().split_once("://").ok_or_else(malformed)?;
        let (transport, usual_port) = match (&scheme.to_lowercase()[..], authority) {
            ("mqtt", None) => (Transport::tcp(), 1883),
            ("mqtt", Some(_)) => {
                return Err(
                    Error::invalid("--mqtt-ca is for TLS").with_help("begin --mqtt with mqtts://.")
                );
            }
            ("mqtts", _) => (tls(authority)?, 8883),
            _ => return Err(malformed()),
        };
        let (host, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let prefix =
            Some(prefix.trim_matches('/')).filter(|prefix| !prefix.is_empty()).unwrap_or("rtuctl");
        if prefix.starts_with('$') || prefix.contains(|c: char| "+#".contains(c) || c.is_control())
        {
            return Err(Error::invalid("the prefix in --mqtt cannot hold + or #, or begin with $"));
        }
        if password.is_some() && user.is_none() {
            return Err(Error::invalid(
                "RTUCTL_MQTT_PASSWORD is set, and RTUCTL_MQTT_USERNAME is not",
            ));
        }
        let at = HostPort::parse(host, Some(usual_port)).map_err(|_| malformed())?;
        Ok(Self {
            at,
            prefix: prefix.into(),
            transport,
            login: user.map(|user| (user, password.unwrap_or_default())),
        })
    }

    pub fn options(&self, client_id: &str, status_topic: &str) -> MqttOptions {
        let mut options =
            MqttOptions::new(client_id, rumqttc::Broker::tcp(&self.at.host, self.at.port));
        options
            .set_transport(self.transport.clone())
            .set_keep_alive(KEEP_ALIVE_SECONDS)
            .set_max_packet_size(LARGEST_PACKETS[0], LARGEST_PACKETS[1])
            .set_last_will(LastWill::new(status_topic, "offline", QoS::AtLeastOnce, true));
        if let Some((user, password)) = self.login.clone() {
            options.set_credentials(user, password);
        }
        options
    }

    /// What happened, and what to try.
    pub fn explain(&self, error: &ConnectionError) -> (String, &'static str) {
        use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
        let (at, words) = (&self.at, error.to_string());
        // Each layer of the client puts its own name before the cause.
        let cause = words.rsplit(": ").next().unwrap_or_default();
        let (problem, advice) = match error {
            ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
                let advice = match self.login {
                    Some(_) => "Check RTUCTL_MQTT_USERNAME and RTUCTL_MQTT_PASSWORD",
                    None => "Set RTUCTL_MQTT_USERNAME and RTUCTL_MQTT_PASSWORD",
                };
                return (format!("the MQTT broker at {at} refused the login"), advice);
            }
            _ if words.contains("CertificateRequired") => {
                ("wants a client certificate", "rtuctl has none: let it log in with a password")
            }
            _ if words.contains("CaUsedAsEndEntity")
                || words.contains("UnsupportedCertVersion") =>
            {
                (
                    "has a certificate that cannot be verified",
                    "Give it one that an authority has signed, with its host name as subjectAltName and with CA:FALSE",
                )
            }
            ConnectionError::Tls(_) if words.contains("certificate") => (
                "has a certificate that is not trusted",
                "Give its authority's certificate with --mqtt-ca, use the host name that the certificate has, and check this computer's date",
            ),
            ConnectionError::Tls(_) => {
                ("did not complete TLS", "If that port has no TLS, use mqtt://")
            }
            ConnectionError::Io(_)
            | ConnectionError::NetworkTimeout
            | ConnectionError::FlushTimeout => {
                ("cannot be reached", "Check that it runs, and its host name and port")
            }
            _ => (
                "closed the connection",
                "If that keeps happening, the port may need mqtts://, or another poll has the same prefix and devices",
            ),
        };
        (format!("the MQTT broker at {at} {problem} ({cause})"), advice)
    }
}

fn tls(authority: Option<&Path>) -> Result<Transport> {
    let Some(path) = authority else {
        return Transport::try_tls_with_default_config().map_err(|cause| {
            Error::invalid(format!("this system's certificates cannot be used: {cause}"))
                .with_help("give one with --mqtt-ca FILE.")
        });
    };
    let pem = file::read(path)?;
    if !pem.contains("-----BEGIN CERTIFICATE-----") {
        return Err(Error::invalid(format!("{} holds no certificate in PEM form", path.display())));
    }
    Ok(Transport::tls(pem.into_bytes(), None, None))
}
