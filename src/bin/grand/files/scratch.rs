//! Room for the command's own large arrays.

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use memmap2::MmapMut;

/// Smaller arrays stay in memory wherever the larger ones go.
const SMALL: usize = 4 << 20;

#[derive(Clone, Default)]
pub struct Scratch {
    /// With a folder they are unlinked files there, which the kernel can page out and `ulimit -d` does not count.
    pub folder: Option<PathBuf>,
}

impl Scratch {
    /// The `size` bytes that `fill` writes.
    pub fn make(&self, size: usize, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<MmapMut> {
        let (Some(folder), SMALL..) = (&self.folder, size) else {
            let mut bytes = MmapMut::map_anon(size).with_context(|| format!("{size} bytes do not fit memory"))?;
            fill(&mut &mut bytes[..])?;
            return Ok(bytes);
        };
        let spill = || -> Result<MmapMut> {
            // Written before it is mapped, so that a full disk is an error and not a signal.
            let mut out = BufWriter::with_capacity(1 << 20, tempfile::tempfile_in(folder)?);
            fill(&mut out)?;
            // SAFETY: the file has no name, so nothing else can change it.
            Ok(unsafe { MmapMut::map_mut(&out.into_inner()?) }?)
        };
        spill().with_context(|| format!("making a working file in {}", folder.display()))
    }
}
