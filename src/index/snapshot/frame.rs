//! The container: a preamble, then tagged sections.
//!
//! Each checksum covers every byte before it but the other checksums, so sections cannot be swapped, dropped or mixed
//! between snapshots. A length has a checksum of its own, and is trusted only after it.

use std::io::{self, Read, Write};

use bytemuck::Pod;
use crc32fast::Hasher;

use super::{SNAPSHOT_VERSION, damaged, io_failure, too_new, truncated};
use crate::{Error, ErrorKind, Result};

/// The high bit and the line end catch transfers in text mode.
const MAGIC: &[u8; 8] = b"\x89GRAND\r\n";

/// The bytes before the first section, and those around each payload.
pub(super) const PREAMBLE_BYTES: u64 = 16;
pub(super) const SECTION_BYTES: u64 = 16;

/// The longest payload.
const LONGEST: usize = 1 << 20;

/// A section's name. One that starts with a small letter is optional: a reader that does not know it passes over it.
pub(super) type Tag = [u8; 4];
pub(super) const HEAD: Tag = *b"HEAD";
pub(super) const UPKEEP: Tag = *b"KEEP";
pub(super) const CODEBOOK: Tag = *b"cdbk";
pub(super) const ROWS: Tag = *b"ROWS";
pub(super) const LISTS: Tag = *b"LIST";
pub(super) const END: Tag = *b"DONE";

/// Writes sections.
pub(super) struct Encoder<'a> {
    out: &'a mut dyn Write,
    sum: Hasher,
}

impl<'a> Encoder<'a> {
    /// Writes the preamble.
    pub fn start(out: &'a mut dyn Write) -> Result<Self> {
        let mut encoder = Self { out, sum: Hasher::new() };
        encoder.sealed(&[MAGIC, &SNAPSHOT_VERSION.to_le_bytes()])?;
        Ok(encoder)
    }

    /// Writes a section whose payload is the pieces, joined.
    pub fn section(&mut self, tag: Tag, pieces: &[&[u8]]) -> Result<()> {
        let len: usize = pieces.iter().map(|piece| piece.len()).sum();
        self.sealed(&[&tag, &(len as u32).to_le_bytes()])?;
        self.sealed(pieces)
    }

    /// Writes the last section, and flushes.
    pub fn finish(mut self) -> Result<()> {
        self.section(END, &[])?;
        self.out.flush().map_err(write_failure)
    }

    fn sealed(&mut self, pieces: &[&[u8]]) -> Result<()> {
        for piece in pieces {
            self.sum.update(piece);
            self.out.write_all(piece).map_err(write_failure)?;
        }
        self.out.write_all(&self.sum.clone().finalize().to_le_bytes()).map_err(write_failure)
    }
}

fn write_failure(cause: io::Error) -> Error {
    io_failure("writing the snapshot", cause)
}

/// Reads sections, and never a byte past the one asked for.
pub(super) struct Decoder<'a> {
    input: &'a mut dyn Read,
    sum: Hasher,
    /// The count of bytes read.
    offset: u64,
    payload: Vec<u8>,
    pub version: u32,
}

impl<'a> Decoder<'a> {
    /// Reads the preamble.
    pub fn start(input: &'a mut dyn Read) -> Result<Self> {
        let mut decoder = Self { input, sum: Hasher::new(), offset: 0, payload: Vec::new(), version: 0 };
        let read = decoder.fill(MAGIC.len());
        if !MAGIC.starts_with(&decoder.payload) {
            let message = "the data is not a GrAND snapshot: it does not start with the magic bytes";
            return Err(Error::new(ErrorKind::NotASnapshot, message));
        }
        read?;
        decoder.sum.update(MAGIC);
        decoder.version = decoder.sealed(size_of::<u32>())?.value()?;
        match decoder.version {
            0 => Err(damaged("its format version is 0")),
            1..=SNAPSHOT_VERSION => Ok(decoder),
            newer => Err(too_new(format_args!("its format is {newer}, and this one reads up to {SNAPSHOT_VERSION}"))),
        }
    }

    /// The count of bytes read.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Reads and verifies the next section.
    pub fn section(&mut self) -> Result<(Tag, Fields<'_>)> {
        let mut frame = self.sealed(8)?;
        let (tag, len) = (frame.value()?, frame.value::<u32>()? as usize);
        if len > LONGEST {
            return Err(damaged(format_args!("a section claims {len} bytes")));
        }
        Ok((tag, self.sealed(len)?))
    }

    /// Reads `len` bytes and their checksum.
    fn sealed(&mut self, len: usize) -> Result<Fields<'_>> {
        let start = self.offset;
        self.fill(len + size_of::<u32>())?;
        let (bytes, stored) = self.payload.split_at(len);
        self.sum.update(bytes);
        if self.sum.clone().finalize().to_le_bytes() != stored {
            return Err(damaged(format_args!("bytes {start} to {} fail their checksum", self.offset)));
        }
        Ok(Fields(bytes))
    }

    /// Reads `len` bytes into `payload`. On failure it holds those that came.
    fn fill(&mut self, len: usize) -> Result<()> {
        self.payload.try_reserve_exact(len.saturating_sub(self.payload.len()))?;
        self.payload.resize(len, 0);
        let mut filled = 0;
        while filled < len {
            let error = match self.input.read(&mut self.payload[filled..]) {
                Ok(0) => truncated(format_args!("it ends after {} bytes", self.offset + filled as u64)),
                Ok(count) => {
                    filled += count;
                    continue;
                }
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                Err(cause) => io_failure("reading the snapshot", cause),
            };
            self.payload.truncate(filled);
            return Err(error);
        }
        self.offset += len as u64;
        Ok(())
    }
}

/// What is left of a verified payload.
pub(super) struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    pub fn bytes(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(|| damaged("a section is shorter than its contents"))
    }

    pub fn value<T: Pod>(&mut self) -> Result<T> {
        Ok(bytemuck::pod_read_unaligned(self.bytes(size_of::<T>())?))
    }

    pub fn values<T: Pod>(&mut self, count: usize) -> Result<Vec<T>> {
        let bytes = self.bytes(count.saturating_mul(size_of::<T>()))?;
        let mut values = vec![T::zeroed(); count];
        bytemuck::cast_slice_mut(&mut values).copy_from_slice(bytes);
        Ok(values)
    }

    /// A count of 32 bits.
    pub fn count(&mut self) -> Result<usize> {
        Ok(self.value::<u32>()? as usize)
    }

    /// A count of bytes, then as many of UTF-8.
    pub fn text(&mut self) -> Result<String> {
        let len = self.count()?;
        String::from_utf8(self.bytes(len)?.to_vec()).map_err(|_| damaged("a text is not UTF-8"))
    }

    /// Passes over the rest.
    pub fn skip(&mut self) {
        self.0 = &[];
    }

    /// Refuses bytes that are left over.
    pub fn end(self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(damaged("a section is longer than its contents")) }
    }
}
