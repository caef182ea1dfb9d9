//! Tests that steer the simulator or read its counters.

mod counters;
mod faults;
mod opening;
mod threads;
mod work;
