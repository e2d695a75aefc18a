//! The faults that `talk` and `simulate` can give a stream.

use clap::Args;

use crate::config::Value;
use crate::sim::Fault;
use crate::time::{Nanos, Period};

const MAX_DRIFT_PPM: f64 = 500_000.0;

type NamedFault = (String, Fault);

#[derive(Args)]
pub struct Faults {
    /// Send this long before the stream's window
    #[arg(long, value_name = "STREAM=TIME", value_parser = early, help_heading = "Faults")]
    early: Vec<NamedFault>,
    /// Send this long after the stream's window
    #[arg(long, value_name = "STREAM=TIME", value_parser = late, help_heading = "Faults")]
    late: Vec<NamedFault>,
    /// Fall behind by this many parts per million, or run ahead if it is negative
    #[arg(long, value_name = "STREAM=PPM", value_parser = drift, help_heading = "Faults")]
    drift: Vec<NamedFault>,
    /// Ignore the window, and send at this period or else as fast as possible
    #[arg(long, value_name = "STREAM[=PERIOD]", value_parser = babble, help_heading = "Faults")]
    babble: Vec<NamedFault>,
}

impl Faults {
    pub fn iter(&self) -> impl Iterator<Item = &NamedFault> {
        [&self.early, &self.late, &self.drift, &self.babble].into_iter().flatten()
    }
}

fn fault(text: &str, read: fn(&str) -> Result<Fault, String>) -> Result<NamedFault, String> {
    let (stream, value) = text.rsplit_once('=').ok_or("expected a stream's name, `=` and a value")?;
    Ok((stream.into(), read(value)?))
}

fn early(text: &str) -> Result<NamedFault, String> {
    fault(text, |value| Nanos::parse(value).map(Fault::Early))
}

fn late(text: &str) -> Result<NamedFault, String> {
    fault(text, |value| Nanos::parse(value).map(Fault::Late))
}

fn drift(text: &str) -> Result<NamedFault, String> {
    fault(text, |value| {
        let ppm =
            value.trim_end_matches("ppm").trim().parse().ok().filter(|ppm: &f64| ppm.abs() <= MAX_DRIFT_PPM);
        ppm.map(Fault::Drift).ok_or(format!("expected parts per million, at most {MAX_DRIFT_PPM} either way"))
    })
}

fn babble(text: &str) -> Result<NamedFault, String> {
    if !text.contains('=') {
        return Ok((text.into(), Fault::Babble(None)));
    }
    fault(text, |value| Period::parse(value).map(|period| Fault::Babble(Some(period))))
}
