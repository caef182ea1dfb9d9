//! What the detectors report.

use std::fmt;

/// The detector that fired.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    OutOfBounds,
    Misaligned,
    Uninitialised,
    SharedRace,
    GlobalRace,
    StreamRace,
    Divergence,
    LaunchLimit,
    Trap,
    Hang,
    InvalidPtx,
    InvalidCall,
}

/// A fault in the program under test.
#[derive(Debug)]
pub struct Finding {
    pub kind: Kind,
    pub message: String,
}

/// Findings are boxed so that the interpreter's results fit a register.
pub type Checked<T = ()> = Result<T, Box<Finding>>;

impl Kind {
    #[cold]
    pub fn found(self, message: impl Into<String>) -> Box<Finding> {
        Box::new(Finding { kind: self, message: message.into() })
    }
}

impl Finding {
    /// Prefixes the message with where it happened.
    #[cold]
    pub fn at(mut self: Box<Self>, place: impl fmt::Display) -> Box<Self> {
        self.message = format!("{place}: {}", self.message);
        self
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            Kind::OutOfBounds => "out of bounds",
            Kind::Misaligned => "misaligned",
            Kind::Uninitialised => "uninitialised",
            Kind::SharedRace => "shared race",
            Kind::GlobalRace => "global race",
            Kind::StreamRace => "stream race",
            Kind::Divergence => "divergence",
            Kind::LaunchLimit => "launch limit",
            Kind::Trap => "trap",
            Kind::Hang => "hang",
            Kind::InvalidPtx => "invalid PTX",
            Kind::InvalidCall => "invalid call",
        };
        write!(f, "{kind}: {}", self.message)
    }
}
