//! A snapshot taken apart and put together by `docs/snapshots.md` alone, so that bad contents get valid checksums.

#[derive(Clone)]
pub struct Sections {
    pub version: u32,
    pub list: Vec<([u8; 4], Vec<u8>)>,
}

impl Sections {
    pub fn of(snapshot: &[u8]) -> Self {
        let number = |at: usize| u32::from_le_bytes(snapshot[at..at + 4].try_into().unwrap());
        let (mut list, mut at) = (Vec::new(), 16);
        while at < snapshot.len() {
            let len = number(at + 4) as usize;
            list.push((number(at).to_le_bytes(), snapshot[at + 12..][..len].to_vec()));
            at += len + 16;
        }
        Self { version: number(8), list }
    }

    /// The payload of the first section with this tag.
    pub fn payload(&mut self, tag: &[u8; 4]) -> &mut Vec<u8> {
        &mut self.list.iter_mut().find(|(own, _)| own == tag).unwrap().1
    }

    /// Overwrites bytes of the first section with this tag.
    pub fn with(mut self, tag: &[u8; 4], at: usize, bytes: &[u8]) -> Self {
        self.payload(tag)[at..][..bytes.len()].copy_from_slice(bytes);
        self
    }

    /// The snapshot, with its header's length set right.
    pub fn sealed(mut self) -> Vec<u8> {
        let len = 16 + self.list.iter().map(|(_, payload)| payload.len() as u64 + 16).sum::<u64>();
        if let Some(field) = self.list.first_mut().and_then(|(_, payload)| payload.get_mut(..8)) {
            field.copy_from_slice(&len.to_le_bytes());
        }
        self.sealed_as_is()
    }

    pub fn sealed_as_is(&self) -> Vec<u8> {
        let (mut out, mut sum) = (Vec::new(), crc32fast::Hasher::new());
        let mut seal = |bytes: &[u8]| {
            sum.update(bytes);
            out.extend(bytes);
            out.extend(sum.clone().finalize().to_le_bytes());
        };
        seal(&[&b"\x89GRAND\r\n"[..], &self.version.to_le_bytes()].concat());
        for (tag, payload) in &self.list {
            seal(&[*tag, (payload.len() as u32).to_le_bytes()].concat());
            seal(payload);
        }
        out
    }
}
