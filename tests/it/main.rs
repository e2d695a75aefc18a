//! The `foodog` program as its users meet it. Other people's tools make the input and read the output.

mod captures;
mod check;
mod demo;
mod forwarding;
mod measuring;
mod replay;
mod scale;
mod startup;
mod structure;
mod support;
