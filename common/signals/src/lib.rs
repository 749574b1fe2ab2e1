//! Descriptions of CAN and SOME/IP, read into one type model, and payloads decoded by it.

mod fibex;
mod franca;
mod model;
mod xml;

pub use franca::imports;
pub use model::{DescriptionFile, Eventgroup, Service, Warning};
