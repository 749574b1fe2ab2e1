//! Descriptions of CAN and SOME/IP, read into one type model, and payloads decoded by it.

mod model;

pub use model::{DescriptionFile, Eventgroup, Service, Warning};
