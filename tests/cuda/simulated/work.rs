//! What each kind of call costs a GPU, in counts that need none: launches, waits, dependent reads and bytes.
//!
//! `make bench-cuda` prints the table. The tests hold each count to its bound on smaller inputs.

use grand::device::cuda::Cuda;
use grand::device::{Among, Layout, Prune, Queries, Rows, State, Walk, mix};
use grand::{DeviceChoice, ElementType, GraphKind, Index, Metric, Options, Output, Preset, SearchOptions};
use grand_simulator_control::{Counters, Gpu};

use crate::data::{encode, ids, smooth};
use crate::pointers::Host;
use crate::script::{Script, slots};

const DIM: usize = 128;
const ROW_BYTES: usize = 4 * DIM;
const PRUNE: Prune = Prune { keep: 24, strict_first: true, alpha: 1.2, fill: false };

fn counted(gpu: &Gpu, work: impl FnOnce()) -> Counters {
    gpu.reset_counters();
    work();
    gpu.counters()
}

fn launches(counters: &Counters) -> u64 {
    counters.total(|kernel| kernel.launches)
}

fn launches_and_waits(counters: &Counters) -> [u64; 2] {
    [launches(counters), counters.synchronisations]
}

fn bytes_read(counters: &Counters) -> u64 {
    counters.total(|kernel| kernel.traffic().bytes_read)
}

/// An index that the CPU built and then moved to a GPU, with rows to spare.
struct Moved {
    index: Index,
    gpu: Gpu,
    rows: Vec<f32>,
}

impl Moved {
    fn new(options: Options, count: usize, spare: usize) -> Self {
        let (gpu, dim) = (Gpu::claim(), options.dim);
        let rows = smooth(dim, count + spare, 1);
        let index = Index::new(&options.capacity(count + spare).device(DeviceChoice::Cpu)).unwrap();
        index.insert(&ids(0..count), &rows[..count * dim]).unwrap();
        index.move_to(DeviceChoice::Cuda(gpu.ordinal())).unwrap();
        Self { index, gpu, rows }
    }

    fn search(&self, count: usize) -> Counters {
        counted(&self.gpu, || drop(self.index.search(&smooth(self.index.dim(), count, 2), 10).unwrap()))
    }

    fn insert(&self, count: usize) -> Counters {
        let (first, dim) = (self.index.len(), self.index.dim());
        let rows = &self.rows[first * dim..][..count * dim];
        counted(&self.gpu, || assert_eq!(self.index.insert(&ids(first..first + count), rows).unwrap(), count))
    }

    fn delete(&self, count: usize) -> Counters {
        let counters = counted(&self.gpu, || assert_eq!(self.index.delete(&ids(0..count)).unwrap(), count));
        assert_eq!(self.index.check().unwrap().edges_to_deleted, 0, "the delete did not repair");
        counters
    }

    /// How many walks of a large batch fit a multiprocessor of compute capability 8.0, at 80 registers a thread.
    fn resident_walks(&self) -> u64 {
        let kernels = self.search(40).kernels;
        let walk = kernels.values().max_by_key(|kernel| kernel.issued().instructions).unwrap();
        let by_shared = (164 << 10) / (walk.shared_bytes + 1024).next_multiple_of(128);
        by_shared.min(4 * (16_384 / (80 * 32)) * 32 / walk.threads)
    }

    /// The bytes that cross the bus for 40 queries and their results, all in GPU memory.
    fn bus_bytes_for_device_pointers(&self) -> u64 {
        let host = Host::new(self.gpu.ordinal());
        let queries = host.vectors(&encode(ElementType::F32, smooth(self.index.dim(), 40, 2)), 0);
        let (ids, scores) = (host.upload(&[0; 400 * 8], 0), host.upload(&[0; 400 * 4], 0));
        // SAFETY: both allocations hold 400 results, and the stream is live.
        let output = unsafe { Output::on_device(ids, scores, 400, host.stream as usize) };
        let counters =
            counted(&self.gpu, || self.index.search_into(queries, 10, &SearchOptions::new(), output).unwrap());
        counters.bytes_to_device + counters.bytes_to_host
    }
}

/// A pool of `count` live rows of uniform noise, among which no candidate covers another.
fn noise(gpu: &Gpu, dim: usize, count: usize) -> Script {
    let layout = Layout { dim, element: ElementType::F32, metric: Metric::L2, degree: 32 };
    let rows = encode(layout.element, (0..count * dim).map(|at| (mix(1, at as u32) % 100) as f32));
    let mut script = Script::new(Box::new(Cuda::new(layout, gpu.ordinal()).unwrap()), rows);
    script.set_states(&slots(0..count), State::Live);
    script
}

/// The rows that pruning reads for each list of 33 candidates.
fn rows_read_by_pruning() -> f64 {
    let gpu = Gpu::claim();
    let device = noise(&gpu, DIM, 34).device;
    let candidates = device.walk(&slots(0..34), &Walk { beam: 0, keep: 0, mates: 33, ..Walk::default() }).unwrap();
    bytes_read(&counted(&gpu, || drop(device.prune(&candidates, &PRUNE).unwrap()))) as f64 / (34 * ROW_BYTES) as f64
}

/// The bytes that a scan of 64 queries reads, over those of 64 passes through the rows.
fn share_read_by_a_scan(filtered: bool) -> f64 {
    let (gpu, count) = (Gpu::claim(), 2048);
    let (script, all, picks) = (noise(&gpu, DIM, count), slots(0..count), (0..64).collect::<Vec<_>>());
    let queries = Queries { rows: Rows::Host(&script.rows), picks: &picks };
    let among = if filtered { Among::Slots(&all) } else { Among::Live };
    let counters = counted(&gpu, || drop(script.device.scan(queries, 10, among).unwrap()));
    bytes_read(&counters) as f64 / (64 * count * ROW_BYTES) as f64
}

/// The instructions on the longest path through the grouping and merging of `offers` edges to one slot.
fn instructions_for_a_hub(offers: usize) -> u64 {
    let gpu = Gpu::claim();
    let script = noise(&gpu, 4, offers + 1);
    script.device.set_entries(&slots(0..1)).unwrap();
    let device = &script.device;
    let found = device.walk(&slots(1..offers + 1), &Walk { beam: 1, keep: 1, mates: 0, ..Walk::default() }).unwrap();
    let merge = || drop(device.merge(&device.group_by_target(&found, 0..1).unwrap(), 64, &PRUNE).unwrap());
    counted(&gpu, merge).total(|kernel| kernel.longest_warp)
}

/// The rows that a build by NN-Descent reads for each vector.
fn rows_read_by_nn_descent(count: usize) -> f64 {
    let gpu = Gpu::claim();
    let options = Options::new(DIM).graph(GraphKind::Cagra).preset(Preset::Paper).degree(8);
    let index = Index::new(&options.device(DeviceChoice::Cuda(gpu.ordinal()))).unwrap();
    let counters = counted(&gpu, || assert!(index.insert(&ids(0..count), &smooth(DIM, count, 1)).is_ok()));
    bytes_read(&counters) as f64 / (count * ROW_BYTES) as f64
}

#[test]
#[ignore = "a table for the manual"]
fn the_table_of_work() {
    let moved = Moved::new(Options::new(DIM), 40_000, 1);
    let query = moved.search(1);
    println!("query {:?} {}", launches_and_waits(&query), query.total(|kernel| kernel.dependent_reads));
    for (name, kernel) in &query.kernels {
        println!("  {name} {} {}", kernel.dependent_reads, kernel.longest_warp);
    }
    let batch = moved.search(40);
    println!("batch {} bytes {} instructions", bytes_read(&batch), batch.total(|kernel| kernel.issued().instructions));
    println!("resident {}", moved.resident_walks());
    println!("bus {}", moved.bus_bytes_for_device_pointers());
    println!("insert one {:?}", launches_and_waits(&moved.insert(1)));
    println!("prune {}", rows_read_by_pruning());
    println!("scan {} {}", share_read_by_a_scan(false), share_read_by_a_scan(true));
    println!("hub {}", instructions_for_a_hub(10_000));
    println!("descent {}", rows_read_by_nn_descent(2000));

    let moved = Moved::new(Options::new(DIM).degree(12).knob("build_beam", 16), 80_000, 10_000);
    let insert = moved.insert(10_000);
    println!("insert many {:?}", launches_and_waits(&insert));
    for (name, kernel) in &insert.kernels {
        println!(
            "  {name} {} {} {}",
            kernel.launches,
            kernel.traffic().bytes_read / 10_000,
            kernel.issued().instructions / 10_000
        );
    }
    println!("delete {:?}", launches_and_waits(&moved.delete(20_000)));
}
