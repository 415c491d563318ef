//! Modbus TCP, through `tokio-modbus`.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::Instant;
use tokio_modbus::client::{Client, Context};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Error as ModbusError, ProtocolError, Response, Slave};

use super::{BusError, Heard, Monitor, Target, Traffic, Trouble, WriteError};
use crate::frame::{CrcOrder, Exception, Message, Request};
use crate::transport::socket::{self, HostPort};
use crate::transport::{PortError, PortName};

/// Long enough for a broadcast to leave; no reply is due.
const BROADCAST_WAIT: Duration = Duration::from_millis(200);

struct Connection {
    client: Context,
    /// The same socket, to notice it closing between requests.
    watch: TcpStream,
}

pub struct Gateway {
    at: HostPort,
    connection: Option<Connection>,
    monitor: Arc<Monitor>,
    last_exchange: Instant,
    pause_after: Duration,
}

type Try = Result<Vec<u8>, Trouble>;

impl Gateway {
    pub fn new(at: HostPort, monitor: Arc<Monitor>) -> Self {
        let last_exchange = Instant::now();
        Self { at, connection: None, monitor, last_exchange, pause_after: Duration::ZERO }
    }

    fn name(&self) -> String {
        PortName::ModbusTcp(self.at.clone()).to_string()
    }

    fn lost(&self, cause: impl ToString) -> PortError {
        PortError::Lost(self.name(), cause.to_string())
    }

    pub async fn open(&mut self) -> Result<(), PortError> {
        if self.connection.is_none() {
            let stream = socket::connect(&self.at, &self.name()).await?;
            let pair = || {
                let stream = stream.into_std()?;
                let watch = TcpStream::from_std(stream.try_clone()?)?;
                let client = tokio_modbus::client::tcp::attach(TcpStream::from_std(stream)?);
                io::Result::Ok(Connection { client, watch })
            };
            self.connection = Some(pair().map_err(|cause| self.lost(cause))?);
        }
        Ok(())
    }

    pub async fn idle_until(&mut self, deadline: Instant) -> Result<(), PortError> {
        let Some(connection) = &self.connection else {
            tokio::time::sleep_until(deadline).await;
            return Ok(());
        };
        // Bytes that nobody asked for spoil a connection as surely as its end does.
        if tokio::time::timeout_at(deadline, connection.watch.peek(&mut [0])).await.is_ok() {
            self.connection = None;
            return Err(self.lost("the other end closed it"));
        }
        Ok(())
    }

    /// The gateway keeps the standard's silence, but cannot know of a device that needs more.
    async fn prepare(&mut self, target: &Target) -> Result<(), PortError> {
        self.open().await?;
        let quiet = target.gap.unwrap_or(target.silence).max(self.pause_after);
        if self.last_exchange.elapsed() < quiet {
            tokio::time::sleep_until(self.last_exchange + quiet).await;
        }
        Ok(())
    }

    async fn call(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<Try, PortError> {
        // Put back only after a clean exchange: a late reply then dies with its connection.
        let mut connection = self.connection.take().ok_or_else(|| self.lost("it is not open"))?;
        let (function, address) = (request.shape().function(), [target.address.0]);
        self.monitor.saw(Traffic::TcpRequest, &[&address, request.pdu()].concat());
        connection.client.set_slave(Slave(target.address.0));
        let data = request.pdu().get(1..).unwrap_or_default();
        let call = connection.client.call(tokio_modbus::Request::Custom(function, data.into()));
        let called = tokio::time::timeout(wait, call).await;
        (self.last_exchange, self.pause_after) = (Instant::now(), target.quiet_after());
        let answer = match called {
            Ok(Ok(answer)) => answer,
            // The library tells a verbatim function 3 from its own; the bytes are checked below.
            Ok(Err(ModbusError::Protocol(ProtocolError::FunctionCodeMismatch {
                result, ..
            }))) => match result {
                Err(refusal) if refusal.function.value() != function => {
                    return Ok(Err(Trouble::WrongShape));
                }
                result => result.map_err(|refusal| refusal.exception),
            },
            Ok(Err(ModbusError::Protocol(_))) => return Ok(Err(Trouble::WrongShape)),
            Ok(Err(ModbusError::Transport(cause))) => {
                use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
                return match cause.kind() {
                    InvalidData | InvalidInput | UnexpectedEof => Ok(Err(Trouble::Garbage)),
                    // At the end of the stream the library reports whatever `errno` last held.
                    _ => Err(self.lost("the connection was closed")),
                };
            }
            Err(_) => return Ok(Err(Trouble::Silence)),
        };
        self.connection = Some(connection);
        let reply = answer.map_or_else(|code| Exception(code.into()).reply_to(function), encode);
        self.monitor.saw(Traffic::TcpReply, &[&address, &reply[..]].concat());
        Ok(match Exception::in_reply(&reply) {
            Some(Exception::NO_PATH | Exception::NO_TARGET) => Err(Trouble::GatewayGaveUp),
            None if !request.shape().fits(&reply) => Err(Trouble::WrongShape),
            _ => Ok(reply),
        })
    }

    async fn exchange(&mut self, target: &Target, request: &Request) -> Result<Try, PortError> {
        let bytes = request.pdu().len() + request.shape().longest_frame();
        let tried =
            self.call(target, request, target.timeout + target.line.time_for(bytes)).await?;
        Ok(tried.inspect_err(|trouble| self.monitor.failed(*trouble)))
    }

    pub async fn ask(&mut self, target: &Target, request: &Request) -> Result<Vec<u8>, BusError> {
        let mut worst = Trouble::Silence;
        for tries_left in (0..=target.retries).rev() {
            self.prepare(target).await?;
            match self.exchange(target, request).await {
                Ok(Ok(reply)) => return Ok(reply),
                Ok(Err(trouble)) => worst = worst.max(trouble),
                // Some gateways close a connection whenever they like, and take the next one.
                Err(_) if tries_left > 0 => {}
                Err(lost) => return Err(lost.into()),
            }
        }
        Err(BusError::NoReply { trouble: worst, tries: u32::from(target.retries) + 1 })
    }

    pub async fn send_once(
        &mut self,
        target: &Target,
        request: &Request,
    ) -> Result<Vec<u8>, WriteError> {
        self.prepare(target).await.map_err(|error| WriteError::NotDone(error.into()))?;
        let tried = self.exchange(target, request).await;
        let tried = tried.map_err(|error| WriteError::Unknown(error.into()))?;
        tried.map_err(|trouble| WriteError::Unknown(BusError::NoReply { trouble, tries: 1 }))
    }

    pub async fn broadcast(
        &mut self,
        target: &Target,
        request: &Request,
    ) -> Result<(), WriteError> {
        self.prepare(target).await.map_err(|error| WriteError::NotDone(error.into()))?;
        let sent = self.call(target, request, BROADCAST_WAIT).await;
        sent.map(drop).map_err(|error| WriteError::Unknown(error.into()))
    }

    pub async fn probe(&mut self, target: &Target, request: &Request) -> Result<Heard, PortError> {
        self.prepare(target).await?;
        Ok(match self.exchange(target, request).await? {
            Ok(_) => Heard { senders: vec![(target.address, CrcOrder::Little)], garbled: false },
            Err(trouble) => Heard { senders: Vec::new(), garbled: trouble.is_garbled() },
        })
    }
}

/// A response as the PDU that it came from, since the library keeps its encoder private.
fn encode(response: Response) -> Vec<u8> {
    let words =
        |words: &[u16]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let counted = |data: Vec<u8>| [vec![data.len() as u8], data].concat();
    let function = response.function_code().value();
    let data = match response {
        Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
            counted(Message::pack_bits(&bits.into_iter().map(u8::from).collect::<Vec<_>>()))
        }
        Response::ReadHoldingRegisters(values)
        | Response::ReadInputRegisters(values)
        | Response::ReadWriteMultipleRegisters(values) => counted(words(&values)),
        Response::WriteSingleCoil(address, on) => words(&[address, if on { 0xFF00 } else { 0 }]),
        Response::WriteSingleRegister(address, word)
        | Response::WriteMultipleCoils(address, word)
        | Response::WriteMultipleRegisters(address, word) => words(&[address, word]),
        Response::MaskWriteRegister(address, and, or) => words(&[address, and, or]),
        Response::ReportServerId(id, running, rest) => {
            counted([vec![id, if running { 0xFF } else { 0 }], rest].concat())
        }
        Response::ReadDeviceIdentification(found) => {
            let more = if found.more_follows { 0xFF } else { 0 };
            let (code, level) = (found.read_code.value(), found.conformity_level.value());
            let count = found.device_id_objects.len() as u8;
            let mut data = vec![0x0E, code, level, more, found.next_object_id, count];
            for object in found.device_id_objects {
                data.push(object.id);
                data.extend(counted(object.value.to_vec()));
            }
            data
        }
        Response::Custom(_, data) => data.to_vec(),
    };
    [vec![function], data].concat()
}
