//! The first section, which says what a snapshot holds.

use std::io::Read;
use std::path::Path;

use super::frame::{Decoder, Fields, HEAD};
use super::{damaged, file, too_new};
use crate::index::{MAX_CAPACITY, Options, knobs};
use crate::{ElementType, GraphKind, Metric, Preset, Result};

// A choice is saved as its position here, so these lists may only grow at their ends.
const ELEMENTS: [ElementType; 5] =
    [ElementType::F32, ElementType::F16, ElementType::Bf16, ElementType::I8, ElementType::U8];
const METRICS: [Metric; 3] = [Metric::L2, Metric::InnerProduct, Metric::Cosine];
const GRAPHS: [GraphKind; 2] = [GraphKind::Vamana, GraphKind::Cagra];
const PRESETS: [Preset; 2] = [Preset::Tuned, Preset::Paper];

/// What a snapshot holds, read from its first few hundred bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SnapshotInfo {
    /// The version of its format.
    pub version: u32,
    /// Its whole length.
    pub bytes: u64,
    /// Live vectors.
    pub len: usize,
    /// Deleted vectors that wait for a repair.
    pub pending_deletes: usize,
    /// The options of the index. The device and the threads are not saved, and have their defaults.
    pub options: Options,
    /// Slots that are live, hidden or freed.
    pub(super) slots: usize,
}

impl SnapshotInfo {
    /// Reads the header of a file, and nothing else of it.
    pub fn from_path(path: impl AsRef<Path>) -> Result<Self> {
        file::read(path.as_ref(), |input, _| Self::from_reader(input))
    }

    /// Reads the header from the start of a snapshot; the rest may be missing.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_reader(bytes)
    }

    /// Reads the header from a stream, and stops at its end.
    pub fn from_reader(mut reader: impl Read) -> Result<Self> {
        Self::read(&mut Decoder::start(&mut reader)?)
    }

    /// Reads and checks the first section.
    pub(super) fn read(decoder: &mut Decoder<'_>) -> Result<Self> {
        let version = decoder.version;
        let (HEAD, mut fields) = decoder.section()? else { return Err(damaged("it does not start with its header")) };
        let [bytes, seed, beam] = fields.value::<[u64; 3]>()?;
        let counts = fields.value::<[u32; 7]>()?.map(|count| count as usize);
        let [len, pending_deletes, slots, capacity, max_capacity, dim, degree] = counts;
        let options = Options {
            element: choice("element type", &ELEMENTS, &mut fields)?,
            metric: choice("metric", &METRICS, &mut fields)?,
            graph: choice("graph", &GRAPHS, &mut fields)?,
            preset: choice("preset", &PRESETS, &mut fields)?,
            knobs: (0..fields.count()?).map(|_| knob(&mut fields)).collect::<Result<_>>()?,
            beam: usize::try_from(beam).unwrap_or(usize::MAX),
            degree,
            capacity,
            max_capacity,
            seed,
            ..Options::new(dim)
        };
        fields.end()?;
        if options.knobs.len() > knobs().len() {
            return Err(damaged("it sets a knob twice"));
        }
        options.params().map_err(damaged)?;
        // A load may have lowered the capacity below the slots that had been taken, so it does not bound them.
        if len > capacity || len + pending_deletes > slots || slots > MAX_CAPACITY {
            let counts = format!("{len} live and {pending_deletes} deleted vectors");
            return Err(damaged(format_args!("{counts} do not fit its {slots} slots and capacity of {capacity}")));
        }
        Ok(Self { version, bytes, len, pending_deletes, options, slots })
    }

    /// The payload of the first section.
    pub(super) fn encode(&self) -> Vec<u8> {
        let Options { dim, degree, capacity, max_capacity, .. } = self.options;
        let options = &self.options;
        let mut out = Vec::new();
        out.extend([self.bytes, options.seed, options.beam as u64].iter().flat_map(|value| value.to_le_bytes()));
        let counts = [self.len, self.pending_deletes, self.slots, capacity, max_capacity, dim, degree];
        out.extend(counts.iter().flat_map(|&count| (count as u32).to_le_bytes()));
        out.extend([
            code(&ELEMENTS, options.element),
            code(&METRICS, options.metric),
            code(&GRAPHS, options.graph),
            code(&PRESETS, options.preset),
        ]);
        out.extend((options.knobs.len() as u32).to_le_bytes());
        for text in options.knobs.iter().flat_map(|(name, value)| [name, value]) {
            out.extend((text.len() as u32).to_le_bytes());
            out.extend(text.bytes());
        }
        out
    }
}

fn code<T: PartialEq>(choices: &[T], choice: T) -> u8 {
    choices.iter().take_while(|&other| *other != choice).count() as u8
}

fn choice<T: Copy>(name: &str, choices: &[T], fields: &mut Fields<'_>) -> Result<T> {
    let code = fields.value::<u8>()?;
    choices.get(usize::from(code)).copied().ok_or_else(|| too_new(format_args!("its {name} has the code {code}")))
}

fn knob(fields: &mut Fields<'_>) -> Result<(String, String)> {
    let (name, value) = (fields.text()?, fields.text()?);
    if knobs().iter().all(|&(known, _)| known != name) {
        return Err(too_new(format_args!("it sets the knob {:?}", name.chars().take(64).collect::<String>())));
    }
    Ok((name, value))
}
