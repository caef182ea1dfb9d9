//! Axes that begin and end on round numbers.

/// An axis, with at least two ticks, ascending.
pub struct Axis {
    ticks: Vec<f64>,
    logarithmic: bool,
}

impl Axis {
    /// An even axis that covers `low` to `high`, which is more.
    pub fn linear(low: f64, high: f64) -> Self {
        let least = (high - low) / 5.0;
        let decade = 10f64.powf(least.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|step| step * decade >= least * 0.999).unwrap_or(10.0) * decade;
        let (first, last) = ((low / step + 1e-6).floor(), (high / step - 1e-6).ceil());
        let ticks = (0..=((last - first) as usize).clamp(1, 8)).map(|tick| (first + tick as f64) * step).collect();
        Self { ticks, logarithmic: false }
    }

    /// An axis of ratios that covers the positive numbers `low` to `high`.
    pub fn logarithmic(low: f64, high: f64) -> Self {
        let steps: &[f64] = if high / low > 200.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
        let all: Vec<_> = (-3..13).flat_map(|power| steps.iter().map(move |step| step * 10f64.powi(power))).collect();
        let first = all.partition_point(|&tick| tick <= low).saturating_sub(1).min(all.len() - 2);
        let last = all.partition_point(|&tick| tick < high).clamp(first + 1, all.len() - 1);
        Self { ticks: all[first..=last].to_vec(), logarithmic: true }
    }

    /// Where a value lies, from 0 at the first tick to 1 at the last.
    pub fn place(&self, value: f64) -> f64 {
        let scaled = |value: f64| if self.logarithmic { value.ln() } else { value };
        let (low, high) = (scaled(self.ticks[0]), scaled(self.ticks[self.ticks.len() - 1]));
        ((scaled(value) - low) / (high - low)).clamp(0.0, 1.0)
    }

    /// The place and the text of each tick.
    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        self.ticks.iter().map(|&tick| (self.place(tick), short(tick, 4)))
    }
}

/// A number with k, M or G for its thousands, and at most `decimals` places.
pub fn short(value: f64, decimals: usize) -> String {
    let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (size, unit) = units.into_iter().find(|&(size, _)| value >= size).unwrap_or((1.0, ""));
    let digits = format!("{:.decimals$}", value / size);
    let digits = if decimals > 0 { digits.trim_end_matches('0').trim_end_matches('.') } else { &digits };
    format!("{digits}{unit}")
}
