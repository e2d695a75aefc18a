//! The `foodog` program as its users meet it. Other people's tools make the input and read the output.

mod captures;
mod check;
mod demo;
mod doctor;
mod faults;
mod forwarding;
mod importing;
mod limits;
mod managing;
mod measuring;
mod offloading;
mod planning;
mod reloading;
mod replay;
mod reporting;
mod scale;
mod service;
mod shaping;
mod soak;
mod startup;
mod structure;
mod support;
mod watching;
