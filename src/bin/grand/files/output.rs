//! Writing files, whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use super::format::{Format, Framing};
use super::{Scalar, npy};

/// A place for a result, checked before the work that makes it.
pub enum Output {
    Stdout,
    /// A regular file, which is replaced once the new one is whole.
    File(PathBuf),
    /// A pipe or a device, which must not be replaced.
    Special(PathBuf),
}

impl Output {
    /// Checks that `path` can be written and is none of the command's `inputs`. `-` is standard output.
    pub fn new(path: &Path, inputs: &[&Path]) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::Stdout);
        }
        let check = || {
            ensure!(!path.is_dir(), "it is a folder; give a file's name");
            if path.exists() && !path.is_file() {
                return Ok(Self::Special(path.to_owned()));
            }
            let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
            let is_input = |input: &&Path| fs::canonicalize(input).is_ok_and(|input| input == target);
            ensure!(!inputs.iter().any(is_input), "it is also an input; give another name");
            ensure!(folder_of(&target).is_dir(), "its folder does not exist");
            draft_beside(&target)?;
            Ok(Self::File(target))
        };
        check().with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn write(&self, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let buffered = |sink: &mut dyn Write| -> Result<()> {
            let mut out = BufWriter::new(sink);
            fill(&mut out)?;
            Ok(out.flush()?)
        };
        let (Self::File(path) | Self::Special(path)) = self else { return buffered(&mut io::stdout().lock()) };
        let write = || {
            if matches!(self, Self::Special(_)) {
                return buffered(&mut File::create(path)?);
            }
            let mut draft = draft_beside(path)?;
            buffered(draft.as_file_mut())?;
            draft.persist(path)?;
            Ok(())
        };
        write().with_context(|| format!("writing {}", path.display()))
    }

    pub fn write_text(&self, text: &str) -> Result<()> {
        self.write(|out| Ok(out.write_all(text.as_bytes())?))
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    // The umask narrows this, as it does for any new file.
    let permissions = fs::metadata(path).map_or(Permissions::from_mode(0o666), |old| old.permissions());
    tempfile::Builder::new().prefix(".grand-").permissions(permissions).tempfile_in(folder_of(path))
}

/// A place for rows, in the format that its name gives.
pub struct MatrixOutput {
    output: Output,
    framing: Framing,
    /// The type that `write` must be given.
    pub scalar: Scalar,
}

impl MatrixOutput {
    /// The format must hold one of `scalars`. If it can hold any, it takes the first.
    pub fn new(path: &Path, inputs: &[&Path], scalars: &[Scalar]) -> Result<Self> {
        let name = path.display();
        let format = Format::of(path).with_context(|| format!("cannot write {name}"))?;
        let scalar = match format.framing() {
            Framing::Counted(scalar) | Framing::Prefixed(scalar) => scalar,
            Framing::Npy => scalars[0],
        };
        let (own, fitting) = (scalars[0], if npy::holds(scalars[0]) { Format::Npy } else { Format::Bf16bin });
        ensure!(
            scalars.contains(&scalar) && (format != Format::Npy || npy::holds(own)),
            "cannot write {name}: a .{format} file cannot hold these rows of {own}; name a .{fitting} file"
        );
        Ok(Self { output: Output::new(path, inputs)?, framing: format.framing(), scalar })
    }

    /// Writes `rows` rows of `dim` components, which come in batches.
    pub fn write<B: AsRef<[u8]>>(
        &self,
        (rows, dim): (usize, usize),
        batches: impl IntoIterator<Item = Result<B>>,
    ) -> Result<()> {
        let width = (dim as u32).to_le_bytes();
        let (header, prefix): (_, &[u8]) = match self.framing {
            Framing::Counted(_) => ([(rows as u32).to_le_bytes(), width].concat(), &[]),
            Framing::Prefixed(_) => (Vec::new(), &width),
            Framing::Npy => (npy::header(self.scalar, rows, dim), &[]),
        };
        self.output.write(|out| {
            out.write_all(&header)?;
            for batch in batches {
                for row in batch?.as_ref().chunks_exact(dim * self.scalar.size()) {
                    out.write_all(prefix)?;
                    out.write_all(row)?;
                }
            }
            Ok(())
        })
    }
}
