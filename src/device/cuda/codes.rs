//! The pool's search codes: their format, and the codebook on the GPU.

use super::Cuda;
use super::args::{self, CHUNK, WARP};
use super::call::zeroed_vec;
use super::memory::Allocation;
use crate::Result;
use crate::device::code::{Codebook, Format, Rotation};

/// A codebook's centre and gains on the GPU, with the rotation of the pool's own format.
pub struct Book {
    stages: usize,
    table: Allocation,
}

/// The arrays of `Encoder` in kernels/encode.cuh.
pub fn encoder_arrays(codes: &args::Codes) -> [usize; 3] {
    [codes.fields, codes.fields, codes.fields + codes.stages].map(|floats| floats as usize * size_of::<f32>())
}

impl args::Codes {
    /// The bytes of a query's estimator and weights.
    pub fn aim_bytes(&self) -> usize {
        CHUNK + self.fields as usize
    }
}

impl Cuda {
    /// The codes as kernels see them: all zeros unless the pool has a codebook.
    pub(super) fn codes(&self) -> args::Codes {
        let (Some(format), Some(book), Some(arrays)) = (self.format, &self.book, &self.arrays) else {
            return args::Codes::default();
        };
        let chunks = format.bytes() / CHUNK;
        args::Codes {
            rows: arrays.codes.address,
            book: book.table.address,
            chunks: chunks as u32,
            // A lane takes up to three chunks at once, and a team reads at least a sector.
            team_shift: chunks.div_ceil(3).next_power_of_two().clamp(2, WARP).ilog2(),
            bits: format.bits as u32,
            fields: format.fields as u32,
            stages: book.stages as u32,
            dim: self.layout.dim as u32,
            unit: format.unit(),
            spacing: format.spacing_and_error().0,
        }
    }

    /// Makes `store` encode by a codebook. Walks read any rows until all have been encoded again.
    pub(super) fn upload_codebook(&mut self, codebook: &Codebook) -> Result<()> {
        let Some(Format { fields, .. }) = self.format else { return Ok(()) };
        let Rotation { stages, factors } = Rotation::new(fields)?;
        let mut floats: Vec<f32> = zeroed_vec((2 * fields + factors.len()).next_multiple_of(4))?;
        floats[fields..2 * fields].fill(1.0);
        for (at, values) in [&codebook.centre, &codebook.gains, &factors].into_iter().enumerate() {
            floats[at * fields..][..values.len()].copy_from_slice(values);
        }
        let table = Allocation::new(self.gpu, size_of_val(&floats[..]))?;
        self.write(|call| {
            call.upload_to(table.address, std::iter::once(bytemuck::cast_slice(&floats)))?;
            call.wait()
        })?;
        let has_no_rows = self.host.is_some();
        self.change_view(|view| view.is_coded = has_no_rows);
        self.book = Some(Book { stages, table });
        Ok(())
    }
}
