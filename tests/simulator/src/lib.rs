//! A stand-in for the CUDA driver that interprets PTX and reports what a GPU would let pass. See `docs/simulator.md`.
//!
//! Imports point down: `driver` (the exported C functions), `device` (streams and resources), `machine` (runs a
//! launch), `decode` (PTX to executable instructions), then `ptx` (syntax), `memory` (bytes and their history) and
//! `lanes`.

mod counters;
mod decode;
mod device;
mod driver;
mod finding;
mod kernel;
mod lanes;
mod machine;
mod memory;
mod ptx;
