//! Descriptions of CAN and SOME/IP, read into one type model, and payloads decoded by it.

mod arxml;
mod dbc;
mod decimal;
mod decode;
mod descriptions;
mod fibex;
mod format;
mod franca;
mod lookup;
mod model;
mod schema;
mod service;
mod shape;
mod xml;

pub use decimal::denoise;
pub use decode::Misfit;
pub use descriptions::{Descriptions, SignalType};
pub use format::LoadError;
pub use franca::imports;
pub use lookup::{Carrier, Lookup, TypeId};
pub use model::{DescriptionFile, Eventgroup, Service, Warning};
pub use shape::{
    Accessor, ColumnKind, Datum, NoSuchField, Shape, ShapeError, SignalColumn, SignalScalar,
};
