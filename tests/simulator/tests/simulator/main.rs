//! Tests the simulator through cudarc, as the library uses it. Each detector must find a planted bug, and pass the same
//! program once the bug is fixed.

mod control_flow;
mod counters;
mod faults;
mod instructions;
mod memory;
mod races;
mod rig;
mod streams;
