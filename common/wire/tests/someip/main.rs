//! SOME/IP through the public API. The frames are built by etherparse, not by the code under test.

mod datagrams;
mod discovery;
mod packets;
mod parts;
mod streams;
mod tap;
