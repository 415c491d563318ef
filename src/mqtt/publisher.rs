//! The subscriber that fills the outbox, and the thread that keeps a connection and empties it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rumqttc::{
    AsyncClient, ClientError, ConnectionError, Event, EventLoop, Outgoing, Packet, PublishOptions,
    QoS,
};
use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

use super::broker::Broker;
use super::discovery::BIRTH_TOPIC;
use super::outbox::{Announce, Delivery, OFFLINE, ONLINE, Outbox};
use crate::device::change::Stop;
use crate::monitor::{Observation, Subscribers};
use crate::notify;
use crate::site::{Job, Roster};
use crate::text::counted;

const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(8);
/// A connection that has lasted this long ends an outage. A try that gets no answer ends sooner.
const STEADY_AFTER: Duration = Duration::from_secs(10);
/// How long the broker may hold up the exit.
const LAST_CALL: Duration = Duration::from_secs(2);
/// How often the outbox is looked at for what has become due.
const TICK: Duration = Duration::from_secs(1);

struct Shared {
    outbox: Mutex<Outbox>,
    has_news: Notify,
    stop: Stop,
    broker: Broker,
    announce: Announce,
}

pub struct Publisher {
    shared: Arc<Shared>,
    done: oneshot::Receiver<()>,
}

impl Publisher {
    pub fn start<'a>(
        broker: Broker,
        jobs: impl Iterator<Item = &'a Job>,
        roster: Roster,
        announce: Announce,
    ) -> Self {
        let outbox = Mutex::new(Outbox::new(&broker.prefix, jobs, roster, announce));
        let shared = Arc::new(Shared {
            outbox,
            has_news: Notify::new(),
            stop: Stop::default(),
            broker,
            announce,
        });
        let ((report, done), worker) = (oneshot::channel(), Arc::clone(&shared));
        // On a thread of its own, neither TLS nor a name lookup delays an exchange.
        std::thread::spawn(move || {
            match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime.block_on(worker.run()),
                Err(cause) => tracing::warn!("cannot publish to MQTT: {cause}"),
            }
            report.send(())
        });
        Self { shared, done }
    }

    pub fn subscribe(&self, subscribers: &mut Subscribers) {
        let shared = Arc::clone(&self.shared);
        subscribers.add(move |seen: &Observation| shared.change(|outbox| outbox.see(seen)));
    }

    pub fn event_inlet(&self) -> impl Fn(&notify::Event) + use<> {
        let shared = Arc::clone(&self.shared);
        move |event| {
            shared.change(|outbox| {
                let before = outbox.dropped;
                outbox.add_event(event.json());
                if (before, outbox.dropped) == (0, 1) {
                    tracing::warn!(
                        "too many events wait for the MQTT broker, so the oldest are dropped"
                    );
                }
            })
        }
    }

    pub async fn finish(self) {
        self.shared.stop.request();
        let _ = tokio::time::timeout(LAST_CALL, self.done).await;
        let outbox = self.shared.outbox();
        if !outbox.has_published {
            tracing::warn!("nothing reached the MQTT broker at {}", self.shared.broker.at);
        } else if let waiting @ 1.. = outbox.waiting_events() {
            tracing::warn!(
                "{} not published to the MQTT broker",
                counted(waiting, "event was", "events were")
            );
        }
    }
}

impl Shared {
    fn outbox(&self) -> MutexGuard<'_, Outbox> {
        self.outbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut Outbox)) {
        change(&mut self.outbox());
        self.has_news.notify_one();
    }

    async fn run(&self) {
        // The advice that was last given in this outage. A warning comes only with new advice.
        let (mut pause, mut said) = (FIRST_RETRY, None);
        loop {
            let steady = async {
                tokio::time::sleep(STEADY_AFTER).await;
                if said.take().is_some() {
                    tracing::warn!(
                        "publishing to the MQTT broker at {} has resumed",
                        self.broker.at
                    );
                }
                (pause, self.outbox().dropped) = (FIRST_RETRY, 0);
                std::future::pending().await
            };
            let Err(error) =
                (tokio::select! { ended = self.connection() => ended, never = steady => never })
            else {
                return;
            };
            let (problem, advice) = self.broker.explain(&error);
            if said.replace(advice) != Some(advice) {
                tracing::warn!(
                    "{problem}. {advice}. Polling goes on, and so do the tries to connect"
                );
            }
            tokio::select! {
                () = tokio::time::sleep(pause) => pause = (pause * 2).min(LONGEST_RETRY),
                () = self.stop.requested() => return,
            }
        }
    }

    /// Each connection has a new client, so nothing stale is sent again. It is `Ok` once the poll is over.
    async fn connection(&self) -> Result<(), Box<ConnectionError>> {
        let status_topic = self.outbox().status_topic();
        let options = self.broker.options(&self.outbox().client_id(), &status_topic);
        let (client, mut events) = AsyncClient::builder(options).capacity(4).build();
        while !matches!(events.poll().await?, Event::Incoming(Packet::ConnAck(_))) {}
        self.outbox().begin_connection();
        let feeding = async {
            if let Err(cause) = self.feed(&client, &status_topic).await {
                tracing::warn!("cannot publish to MQTT: {cause}");
            }
            std::future::pending().await
        };
        tokio::select! { ended = self.receive(&mut events) => ended, never = feeding => never }
    }

    async fn receive(&self, events: &mut EventLoop) -> Result<(), Box<ConnectionError>> {
        let mut has_warned = false;
        loop {
            match events.poll().await? {
                Event::Incoming(Packet::PubAck(_)) => self.change(Outbox::acknowledge),
                Event::Incoming(Packet::Publish(birth)) if birth.topic == BIRTH_TOPIC => {
                    (birth.payload == ONLINE).then(|| self.change(Outbox::repeat_states));
                }
                Event::Incoming(Packet::Publish(status)) => self.change(|outbox| {
                    let topic = String::from_utf8_lossy(status.topic.as_ref());
                    if outbox.hear_status(&topic, &status.payload, status.retain) && !has_warned {
                        has_warned = true;
                        tracing::warn!("another poll has set {topic} offline. Give each poll its own prefix: --mqtt mqtt://HOST/PREFIX");
                    }
                }),
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                _ => {}
            }
        }
    }

    async fn feed(&self, client: &AsyncClient, status_topic: &str) -> Result<(), ClientError> {
        let retained = PublishOptions::at_most_once().retained();
        client.publish(status_topic, ONLINE, retained).await?;
        client.subscribe(status_topic, QoS::AtMostOnce).await?;
        client.subscribe(format!("{}/+/status", self.broker.prefix), QoS::AtMostOnce).await?;
        if self.announce == Announce::ToHomeAssistant {
            client.subscribe(BIRTH_TOPIC, QoS::AtMostOnce).await?;
        }
        loop {
            let is_ending = self.stop.check().is_err();
            let (next, awaits_broker) = {
                let mut outbox = self.outbox();
                (outbox.next(Instant::now()), outbox.awaits_broker())
            };
            match next {
                Some(message) => {
                    let options = match message.delivery {
                        Delivery::Retained => retained,
                        Delivery::Acknowledged => PublishOptions::at_least_once(),
                    };
                    client.publish(message.topic, message.payload, options).await?;
                }
                None if is_ending && !awaits_broker => break,
                None => tokio::select! {
                    () = self.has_news.notified() => {}
                    () = tokio::time::sleep(TICK) => {}
                    () = self.stop.requested(), if !is_ending => {}
                },
            }
        }
        client.publish(status_topic, OFFLINE, retained).await?;
        client.disconnect().await
    }
}
