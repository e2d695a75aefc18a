//! NETCONF (RFC 6241) as a subsystem of OpenSSH (RFC 6242), and the client that `foodog deploy` is.

mod client;
mod framing;
mod session;
mod store;

pub use client::Client;
pub use session::serve;
pub use store::Store;

use crate::formats::yang::{Element, Problem, escape, from_xml};

const BASE: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";
const BASE_1_0: &str = "urn:ietf:params:netconf:base:1.0";
const BASE_1_1: &str = "urn:ietf:params:netconf:base:1.1";
/// The namespace, and the capability, of the operations that carry a whole configuration.
const DEPLOY: &str = "urn:foodog:deploy:1";

fn hello(capabilities: impl IntoIterator<Item = String>, rest: &str) -> String {
    let list: String = capabilities
        .into_iter()
        .map(|capability| format!("<capability>{}</capability>\n", escape(&capability)))
        .collect();
    format!("<hello xmlns=\"{BASE}\"><capabilities>\n{list}</capabilities>{rest}</hello>")
}

/// The root element of a message.
fn parse(message: &[u8]) -> Result<Element, Problem> {
    let text = std::str::from_utf8(message)
        .map_err(|_| Problem::new("malformed-message", "the message is not UTF-8"))?;
    let roots = <[Element; 1]>::try_from(from_xml(text.trim_start_matches('\u{feff}'), "request")?.children);
    roots.map(|[root]| root).map_err(|_| Problem::new("malformed-message", "a message has one root element"))
}

fn offers(hello: &Element, capability: &str) -> bool {
    hello.name == "hello"
        && hello.all("capabilities/capability").iter().any(|offered| offered.text == capability)
}
