//! Interleaved measurements, and their medians.

/// One figure from each round.
#[derive(Clone, Debug)]
pub struct Series(pub Vec<f64>);

impl Series {
    pub fn mean(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.0.len() as f64
    }

    pub fn quantile(&self, quantile: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[((sorted.len() - 1) as f64 * quantile).round() as usize]
    }

    /// Round by round, so that a slow spell of the machine weighs on both sides.
    pub fn over(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(this, other)| this / other).collect())
    }

    /// The median and the quartiles.
    pub fn show(&self, decimals: usize) -> String {
        let [low, median, high] = [0.25, 0.5, 0.75].map(|quantile| self.quantile(quantile));
        format!("{median:.decimals$} ({low:.decimals$} to {high:.decimals$})")
    }

    pub fn at_least(&self, target: f64) -> String {
        self.against("at least", target, self.quantile(0.5) >= target)
    }

    pub fn at_most(&self, target: f64) -> String {
        self.against("at most", target, self.quantile(0.5) <= target)
    }

    fn against(&self, relation: &str, target: f64, met: bool) -> String {
        format!("{}, target {relation} {target}: {}", self.show(2), if met { "met" } else { "MISSED" })
    }
}

/// Measures each of `N` contenders once a round, in an order that rotates. Each gives `M` figures.
pub fn interleave<const N: usize, const M: usize>(
    rounds: usize,
    mut measure: impl FnMut(usize) -> [f64; M],
) -> [[Series; M]; N] {
    let mut results: [[Series; M]; N] = std::array::from_fn(|_| std::array::from_fn(|_| Series(Vec::new())));
    for round in 0..rounds {
        for contender in (0..N).map(|turn| (round + turn) % N) {
            results[contender]
                .iter_mut()
                .zip(measure(contender))
                .for_each(|(series, figure)| series.0.push(figure));
        }
    }
    results
}

/// Seconds that all cores together have spent so far.
pub struct CpuTime {
    /// On anything but idling.
    pub busy: f64,
    /// Waiting for the host of a virtual machine.
    pub stolen: f64,
}

impl CpuTime {
    pub fn now() -> Self {
        let stat = std::fs::read_to_string("/proc/stat").expect("/proc is mounted");
        let ticks: Vec<f64> =
            stat.split_whitespace().skip(1).take(8).map(|ticks| ticks.parse().expect("a count")).collect();
        Self {
            busy: (ticks[..7].iter().sum::<f64>() - ticks[3] - ticks[4]) / 100.0,
            stolen: ticks[7] / 100.0,
        }
    }
}

pub fn heading(title: &str, columns: &[&str]) {
    println!("\n## {title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

pub fn row(cells: &[&str]) {
    println!("| {} |", cells.join(" | "));
}

/// `usual`, unless the environment's `ROUNDS` says otherwise.
pub fn rounds(usual: usize) -> usize {
    std::env::var("ROUNDS").ok().and_then(|rounds| rounds.parse().ok()).unwrap_or(usual).max(1)
}
