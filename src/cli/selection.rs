//! What `talk` and `listen` share: a configuration, some of its streams, and an interface.

use std::path::PathBuf;

use clap::Args;

use crate::config::{Config, Value};
use crate::error::{Error, Result};
use crate::ids::StreamId;
use crate::net::{Link, Netlink};
use crate::os;
use crate::time::Nanos;

#[derive(Args)]
pub struct Selection {
    /// The configuration file that has the streams and the clock
    pub config: PathBuf,
    /// This machine's interface
    #[arg(short, long, value_name = "NAME")]
    interface: String,
    /// Only the streams that arrive on this port of the configuration
    #[arg(long, value_name = "NAME")]
    port: Option<String>,
    /// Only this stream; may be repeated
    #[arg(long = "stream", value_name = "NAME")]
    streams: Vec<String>,
    /// Stop after this long, rather than at SIGINT or SIGTERM
    #[arg(long, value_name = "TIME", value_parser = Nanos::parse)]
    pub duration: Option<Nanos>,
}

impl Selection {
    pub fn streams(&self, config: &Config) -> Result<Vec<StreamId>> {
        let port = self.port.as_deref().map(|name| config.port_named(name)).transpose()?;
        let named = self
            .streams
            .iter()
            .map(|name| config.stream_named(name))
            .collect::<std::result::Result<Vec<_>, _>>()?;
        let chosen = |id: &StreamId| {
            port.is_none_or(|port| config.streams[id.index()].port == port)
                && (named.is_empty() || named.contains(id))
        };
        let streams: Vec<_> = (0..config.streams.len() as u32).map(StreamId).filter(chosen).collect();
        if streams.is_empty() {
            return Err(Error::Input(format!("{}: has no stream that fits the options", config.origin)));
        }
        Ok(streams)
    }

    pub fn link(&self) -> Result<Link> {
        let link = Netlink::open()?.require(&self.interface, "--interface")?;
        if !link.up {
            return Err(Error::Failed(format!("{0} is down; run `ip link set {0} up`", link.name)));
        }
        match os::missing_capabilities(&[os::CAP_NET_RAW]) {
            Some(missing) => Err(Error::Failed(format!(
                "raw frames need a privilege that this process lacks ({missing}); run it as root"
            ))),
            None => Ok(link),
        }
    }
}
