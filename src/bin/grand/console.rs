//! What a person reads: progress and warnings on standard error, and figures as text.

use std::fmt::Display;
use std::io::{IsTerminal, Write};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Where progress goes.
#[derive(Clone, Copy)]
pub struct Console {
    quiet: bool,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self { quiet }
    }

    pub fn note(self, message: impl Display) {
        if !self.quiet {
            say(message);
        }
    }

    /// Announces a long task. A terminal also gets a bar, which is cleared when it is dropped.
    pub fn task(self, title: impl Display, length: usize) -> ProgressBar {
        self.note(title);
        if self.quiet || !std::io::stderr().is_terminal() {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("  [{bar:30}] {percent:>3}% {elapsed:>4} {wide_msg}")
            .map_or_else(|_| ProgressStyle::default_bar(), |style| style.progress_chars("=> "));
        let bar = ProgressBar::new(length as u64).with_style(style).with_finish(ProgressFinish::AndClear);
        bar.tick();
        bar
    }
}

pub fn warn(message: impl Display) {
    say(format_args!("warning: {message}"));
}

/// Writes a line to standard error. If that is closed there is nobody to tell.
pub fn say(message: impl Display) {
    _ = writeln!(std::io::stderr(), "{message}");
}

/// Prints names and values in two columns.
pub fn print_fields(fields: &[(impl AsRef<str>, String)]) -> Result<()> {
    let width = fields.iter().map(|(name, _)| name.as_ref().len()).max().unwrap_or(0);
    let mut out = std::io::stdout().lock();
    for (name, value) in fields {
        writeln!(out, "{:width$}  {value}", name.as_ref())?;
    }
    Ok(())
}

/// A count with thousands separators.
pub fn count(value: usize) -> String {
    indicatif::HumanCount(value as u64).to_string()
}

/// A rate rounded to a whole number, or a dash if nothing of its kind was done.
pub fn rate(per_second: Option<f64>) -> String {
    per_second.map_or_else(|| "-".to_owned(), |value| count(value.round() as usize))
}

/// A recall, or a dash if nothing was searched for.
pub fn recall(share: Option<f64>) -> String {
    share.map_or_else(|| "-".to_owned(), |value| format!("{value:.4}"))
}

pub fn bytes(value: u64) -> String {
    indicatif::HumanBytes(value).to_string()
}
