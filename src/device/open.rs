//! Choosing a device.

use std::fmt;
use std::str::FromStr;

use parking_lot::Mutex;

use super::cpu::Cpu;
use super::cuda::Cuda;
use super::{Device, Layout, self_test};
use crate::{ElementType, Error, Result};

/// Where an index lives. As text: `auto`, `cpu`, `cuda` or `cuda:1`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DeviceChoice {
    /// The first GPU if it passes a self-test, and otherwise the CPU.
    #[default]
    Auto,
    /// The CPU.
    Cpu,
    /// The GPU of this ordinal.
    Cuda(usize),
}

impl FromStr for DeviceChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "auto" => Ok(Self::Auto),
            "cpu" => Ok(Self::Cpu),
            "cuda" => Ok(Self::Cuda(0)),
            _ => text.strip_prefix("cuda:").and_then(|ordinal| ordinal.parse().ok()).map(Self::Cuda).ok_or_else(|| {
                Error::invalid(format!("there is no device {text:?}; give auto, cpu, cuda or cuda:<ordinal>"))
            }),
        }
    }
}

impl fmt::Display for DeviceChoice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => out.write_str("auto"),
            Self::Cpu => out.write_str("cpu"),
            Self::Cuda(ordinal) => write!(out, "cuda:{ordinal}"),
        }
    }
}

/// A device with an empty pool.
pub struct Opened {
    /// The device.
    pub device: Box<dyn Device>,
    /// Why [`DeviceChoice::Auto`] gave the CPU, if it did.
    pub fallback: Option<String>,
}

/// Opens a device. On the CPU, a call uses at most `threads` threads; 0 means one per core. `codes` says whether
/// its walks will read search codes.
pub fn open(choice: DeviceChoice, layout: Layout, threads: usize, codes: bool) -> Result<Opened> {
    let cpu = |fallback| Opened { device: Box::new(Cpu::new(layout, threads).with_codes(codes)), fallback };
    let gpu = |cuda: Cuda| Opened { device: Box::new(cuda.with_codes(codes)), fallback: None };
    match choice {
        DeviceChoice::Cpu => Ok(cpu(None)),
        DeviceChoice::Cuda(ordinal) => Cuda::new(layout, ordinal).map(gpu),
        DeviceChoice::Auto => Ok(tested_gpu(layout).map_or_else(|reason| cpu(Some(reason.to_string())), gpu)),
    }
}

/// The first GPU, if it agrees with the CPU. Each element type has kernels of its own, and is tested on first use.
fn tested_gpu(layout: Layout) -> Result<Cuda> {
    static PASSED: Mutex<Vec<ElementType>> = Mutex::new(Vec::new());
    // This refuses a forked child before the lock is taken.
    let cuda = Cuda::new(layout, 0)?;
    let mut passed = PASSED.lock();
    if !passed.contains(&layout.element) {
        self_test::run(layout.element, |layout| Cuda::new(layout, 0))?;
        if layout.element == ElementType::F32 {
            self_test::run(layout.element, |layout| Ok(Cuda::new(layout, 0)?.with_codes(true)))?;
        }
        passed.push(layout.element);
    }
    Ok(cuda)
}
