//! `foodog deploy`

use std::path::PathBuf;

use clap::Args;

use super::output;
use crate::config::{Config, MAX_CONFIG_OCTETS, unknown_name};
use crate::control::When;
use crate::error::{Error, Result};
use crate::netconf::Client;
use crate::time::{Instant, Nanos};
use crate::{clock, formats};

/// Clocks that are further apart than this, beyond the time that asking took, are not synchronised.
const CLOCK_TOLERANCE: Nanos = Nanos::SECOND;
/// There must be this long left to call a switch off.
const RETREAT: Nanos = Nanos::SECOND;
const AT_ONCE: usize = 16;

#[derive(Args)]
pub struct Deploy {
    /// The folder that `foodog plan` wrote
    plan: PathBuf,
    /// Where ssh reaches a bridge, such as SW1=ssh://admin@192.0.2.1:830; may be repeated [default: its name]
    #[arg(long = "host", value_name = "BRIDGE=DESTINATION", value_parser = pair)]
    hosts: Vec<(String, String)>,
    /// A configuration file for ssh, in place of the user's
    #[arg(long, value_name = "FILE")]
    ssh_config: Option<PathBuf>,
    /// Switch at these seconds on the bridges' clocks, or with + this long after they have been checked
    #[arg(long, value_name = "TIME|+WAIT", default_value = "+10s", value_parser = super::reload::when)]
    at: When,
    /// Only ask whether every bridge would take it
    #[arg(long)]
    dry_run: bool,
}

fn pair(text: &str) -> std::result::Result<(String, String), String> {
    text.split_once('=')
        .map(|(name, host)| (name.into(), host.into()))
        .ok_or("expected a bridge's name, `=` and a destination".into())
}

struct Bridge {
    name: String,
    destination: String,
    config: String,
    client: Option<Client>,
    /// How far its clock is ahead of this machine's monotonic one: at least, and at most.
    ahead: [Nanos; 2],
}

/// Does `step` for every bridge, several at once, and returns a line for each that it fails for.
fn for_all(
    bridges: &mut [Bridge],
    step: impl Fn(&mut Bridge) -> std::result::Result<(), String> + Sync,
) -> String {
    let attempt =
        |bridge: &mut Bridge| step(bridge).err().map(|cause| format!("\n  {}: {cause}", bridge.name));
    std::thread::scope(|scope| {
        let shares = bridges.chunks_mut(bridges.len().div_ceil(AT_ONCE));
        let threads: Vec<_> = shares
            .map(|share| scope.spawn(|| share.iter_mut().filter_map(attempt).collect::<String>()))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or("\n  a thread failed; this is a bug in foodog".into()))
            .collect()
    })
}

fn with_client(
    bridges: &mut [Bridge],
    step: impl Fn(&mut Client, &str) -> std::result::Result<(), String> + Sync,
) -> String {
    for_all(bridges, |bridge| bridge.client.as_mut().map_or(Ok(()), |client| step(client, &bridge.config)))
}

impl Deploy {
    pub fn execute(self) -> Result<()> {
        let mut bridges = self.bridges()?;
        let outcome = self.switch(&mut bridges);
        // Closing a session is what calls its switch off.
        let unclosed = with_client(&mut bridges, |client, _| client.close());
        match outcome {
            Ok(done) => output::print(done),
            Err((refusals, true)) if unclosed.is_empty() => {
                Err(Error::Failed(format!("no bridge has changed, because of{refusals}")))
            }
            Err((refusals, true)) => Err(Error::Failed(format!(
                "the deployment is called off, because of{refusals}\nbut these have not acknowledged that, so check them:{unclosed}"
            ))),
            Err((failures, false)) => Err(Error::Failed(format!(
                "the others switch, but these failed at the last step, so check them:{failures}"
            ))),
        }
    }

    fn bridges(&self) -> Result<Vec<Bridge>> {
        let (plan, folder) = (
            formats::load_verified_plan(&self.plan)?,
            formats::plan_path(&self.plan).with_file_name("bridges"),
        );
        let names = || {
            plan.network
                .nodes
                .iter()
                .filter(|node| node.is_bridge() && !node.links_out.is_empty())
                .map(|node| node.name.as_str())
        };
        if let Some((name, _)) = self.hosts.iter().find(|(name, _)| !names().any(|known| known == name)) {
            return Err(plan.network.place.error(unknown_name("bridge", name, names())).into());
        } else if names().next().is_none() {
            return Err(plan.network.place.error("has no bridges").into());
        }
        let bridge = |name: &str| {
            let path = folder.join(format!("{name}.toml"));
            let config = formats::read_text(&path, MAX_CONFIG_OCTETS)?;
            Config::parse(&config, &path.display().to_string())?;
            let destination =
                self.hosts.iter().find(|host| host.0 == name).map_or(name, |host| &host.1).to_owned();
            Ok(Bridge { name: name.into(), destination, config, client: None, ahead: [Nanos::ZERO; 2] })
        };
        names().map(bridge).collect()
    }

    /// Fails with the causes, and whether it is still early enough to call everything off.
    fn switch(&self, bridges: &mut [Bridge]) -> std::result::Result<String, (String, bool)> {
        let unless =
            |causes: String, is_early| if causes.is_empty() { Ok(()) } else { Err((causes, is_early)) };
        let check = |bridge: &mut Bridge| {
            let mut client = Client::connect(&bridge.destination, self.ssh_config.as_deref())?;
            let (before, time, after) =
                (clock::monotonic(), client.check(&bridge.config), clock::monotonic());
            // A bridge that refuses is left in order, without its lock.
            let time = time.inspect_err(|_| _ = client.close())? - Instant(0);
            (bridge.ahead, bridge.client) = ([time - after, time - before], Some(client));
            Ok(())
        };
        unless(for_all(bridges, check), true)?;
        let (Some(first), Some(last)) = (
            bridges.iter().max_by_key(|bridge| bridge.ahead[0]),
            bridges.iter().min_by_key(|bridge| bridge.ahead[1]),
        ) else {
            return Ok(String::new());
        };
        let (ahead, apart) = (first.ahead[0], first.ahead[0] - last.ahead[1]);
        if apart > CLOCK_TOLERANCE {
            return Err((
                format!(
                    "\n  {} and {}: their clocks are {:.1} s apart",
                    first.name,
                    last.name,
                    apart.0 as f64 / 1e9
                ),
                true,
            ));
        } else if self.dry_run {
            return Ok(format!("all {} bridges would take the plan\n", bridges.len()));
        }

        let now = || Instant(0) + clock::monotonic() + ahead;
        let time = self.at.resolve(now()).map_err(|cause| (format!("\n  --at: {cause}"), true))?;
        let in_time = || {
            unless(
                if time - now() > RETREAT {
                    String::new()
                } else {
                    format!("\n  --at: {time} leaves under {RETREAT} to call the switch off in")
                },
                true,
            )
        };
        in_time()?;
        unless(with_client(bridges, |client, config| client.schedule(config, time)), true)?;
        in_time()?;
        unless(with_client(bridges, |client, _| client.confirm()), false)?;
        Ok(format!("all {} bridges have saved the plan, and switch to it at {time}\n", bridges.len()))
    }
}
