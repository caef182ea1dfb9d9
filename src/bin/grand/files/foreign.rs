//! Files that are not what the command reads, and what to do with them.

use std::io::Read;
use std::path::Path;

use anyhow::{Error, Result, anyhow, ensure};

use super::format::extensions;

const LFS_POINTER: &[u8] = b"version https://git-lfs.github.com/spec/";

/// What a clone holds in place of a large file until it is fetched.
pub fn refuse_pointer(start: &[u8]) -> Result<()> {
    ensure!(!start.starts_with(LFS_POINTER), "it is a Git LFS pointer, not the file itself; run `git lfs pull`");
    Ok(())
}

/// The same for a file that another reader will open, and whose other faults that reader will name.
pub fn refuse_pointer_at(path: &Path) -> Result<()> {
    let mut start = [0; LFS_POINTER.len()];
    // A pipe would lose what is read here.
    if path.is_file() && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() {
        return refuse_pointer(&start).map_err(|error| error.context(path.display().to_string()));
    }
    Ok(())
}

/// Refuses a file that starts with another format's mark, which might also pass for a header of ours.
pub fn refuse_marked(path: &Path, file: &[u8]) -> Result<()> {
    refuse_pointer(file)?;
    match file {
        [0x89, b'H', b'D', b'F', ..] => Err(convert(path, "an HDF5 file")),
        [b'P', b'A', b'R', b'1', ..] => Err(convert(path, "a Parquet file")),
        [b'P', b'K', 3, 4, ..] if extensions(path).contains(&"npz".into()) => Err(convert(path, "a .npz file")),
        [b'P', b'K', 3, 4, ..] => Err(anyhow!("it is a zip archive; give a plain file")),
        _ => Ok(()),
    }
}

/// What a file that could not be read seems to be. These signs are too weak to refuse one that could.
pub fn explain(path: &Path, file: &[u8]) -> Option<Error> {
    const TEXT: [&str; 7] = ["csv", "tsv", "txt", "vec", "json", "jsonl", "ndjson"];
    let start = &file[..file.len().min(256)];
    let is_text = start.len() >= 8 && start.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace());
    if is_text && start.trim_ascii_start().starts_with(b"<") {
        return Some(anyhow!("it is a web page, not vectors; download the file again"));
    }
    if let [_, _, _, _, 0, 0, 0, 0, b'{', ..] = start {
        return Some(convert(path, "a safetensors file"));
    }
    let extension = extensions(path).into_iter().find(|part| part != "gz");
    (is_text || extension.is_some_and(|last| TEXT.contains(&&*last))).then(|| convert(path, "a text file"))
}

fn convert(path: &Path, kind: &str) -> Error {
    anyhow!("it is {kind}; convert it first with `python -m grand_ann.convert {} FOLDER`", path.display())
}
