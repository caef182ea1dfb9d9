//! A snapshot taken apart and put together by `docs/snapshots.md` alone, so that bad contents get valid checksums.

#[derive(Clone)]
pub struct Sections {
    pub version: u32,
    /// The table of rows stands here as the payload of `TABL`, whose padding is made anew.
    pub list: Vec<([u8; 4], Vec<u8>)>,
}

impl Sections {
    pub fn of(snapshot: &[u8]) -> Self {
        let number = |at: usize| u32::from_le_bytes(snapshot[at..at + 4].try_into().unwrap());
        let (mut list, mut at) = (Vec::new(), 16);
        while at < snapshot.len() {
            let len = number(at + 4) as usize;
            let (tag, mut payload) = (number(at).to_le_bytes(), &snapshot[at + 12..][..len]);
            at += len + 16;
            if tag == *b"TABL" {
                let after_knobs = (0..2 * number(28 + 56)).fold(28 + 60, |at, _| at + 4 + number(at) as usize);
                payload = &snapshot[at..][..(number(after_knobs) * number(after_knobs + 4)) as usize];
                at += payload.len();
            }
            list.push((tag, payload.to_vec()));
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

    /// The snapshot, with its header's length and the checksums of its table set right.
    pub fn sealed(mut self) -> Vec<u8> {
        let find = |tag: &[u8; 4]| self.list.iter().position(|(own, _)| own == tag);
        if let (Some(table), Some(sums)) = (find(b"TABL"), find(b"SUMS")) {
            let right: Vec<_> =
                self.list[table].1.chunks(4096).flat_map(|block| crc32fast::hash(block).to_le_bytes()).collect();
            self.list[sums].1.iter_mut().zip(right).for_each(|(byte, right)| *byte = right);
        }
        let len = self.sealed_as_is().len() as u64;
        if let Some(field) = self.list.first_mut().and_then(|(_, payload)| payload.get_mut(..8)) {
            field.copy_from_slice(&len.to_le_bytes());
        }
        self.sealed_as_is()
    }

    pub fn sealed_as_is(&self) -> Vec<u8> {
        let (mut out, mut sum) = (Vec::new(), crc32fast::Hasher::new());
        let mut seal = |out: &mut Vec<u8>, bytes: &[u8]| {
            sum.update(bytes);
            out.extend(bytes);
            out.extend(sum.clone().finalize().to_le_bytes());
        };
        seal(&mut out, &[&b"\x89GRAND\r\n"[..], &self.version.to_le_bytes()].concat());
        for (tag, payload) in &self.list {
            let alignment = if payload.is_empty() {
                1
            } else if payload.len() < 1 << 20 {
                4096
            } else {
                65536
            };
            let padding = vec![0; (out.len() + 16).next_multiple_of(alignment) - (out.len() + 16)];
            let (payload, table) = if tag == b"TABL" { (&padding, &payload[..]) } else { (payload, &[][..]) };
            seal(&mut out, &[*tag, (payload.len() as u32).to_le_bytes()].concat());
            seal(&mut out, payload);
            out.extend(table);
        }
        out
    }
}
