//! A Modbus RTU master.
mod bus;
mod error;
mod frame;
mod text;
mod transport;
