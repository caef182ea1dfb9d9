//! Rows off the card: the GPU links and repairs on codes, and the host scores what it finds.

use grand::{DeviceChoice, ElementType, Filter, Index, LoadOptions, Metric, Options, Preset, SearchOptions, Vectors};

use crate::data::{GRAPHS, METRICS, encode, ids, recall, small, smooth};
use crate::gpu::TestGpu;

const DIM: usize = 80;
const QUERIES: usize = 30;

/// Rows with noise in every dimension. Their neighbours are as far off as those of embeddings are.
fn rows(count: usize, seed: u32) -> Vec<f32> {
    let noise = |at: usize| (grand::device::mix(seed, at as u32) % 2001) as f32 / 100.0 - 10.0;
    smooth(DIM, count, seed).into_iter().enumerate().map(|(at, value)| value + noise(at) + 30.0).collect()
}

/// Builds, deletes a fifth and inserts as many.
fn streamed(options: &Options, rows: &[u8]) -> Index {
    let index = Index::new(options).unwrap();
    let (count, row_bytes) = (rows.len() / index.row_bytes(), index.row_bytes());
    let (first, later) = rows.split_at((count - count / 5) * row_bytes);
    index.insert(&ids(0..count - count / 5), Vectors::bytes(first)).unwrap();
    index.delete(&ids(0..count / 5)).unwrap();
    index.insert(&ids(count - count / 5..count), Vectors::bytes(later)).unwrap();
    assert!(index.check().unwrap().is_sound());
    index
}

#[test]
fn a_stream_keeps_the_cpus_recall_and_its_exact_scores() {
    for (case, metric) in METRICS.into_iter().enumerate() {
        let (gpu, element) = (TestGpu::new(case as u64), [ElementType::F32, ElementType::F16, ElementType::F32][case]);
        let options = small(DIM, GRAPHS[case % 2]).element(element).metric(metric).beam(40).knob("host_rows", true);
        let (rows, queries) = (encode(element, rows(500, 1)), encode(element, rows(QUERIES, 2)));
        let [on_cpu, on_gpu] = [DeviceChoice::Cpu, gpu.choice()].map(|to| streamed(&options.clone().device(to), &rows));
        let queries = Vectors::bytes(&queries);
        for filter in [|| Filter::default(), || Filter::deny((0..500).step_by(7).collect::<Vec<_>>())] {
            let [expected, seen] =
                [&on_cpu, &on_gpu].map(|index| recall(index, queries, 10, || SearchOptions::new().filter(filter())));
            assert!(seen >= expected - 0.02, "{metric}: {seen} against {expected}");
        }

        let all = on_cpu.search_with(queries, 400, &SearchOptions::new().exact(true)).unwrap();
        assert_eq!(on_gpu.search_with(queries, 400, &SearchOptions::new().exact(true)).unwrap(), all);
        let found = on_gpu.search(queries, 10).unwrap();
        for query in 0..QUERIES {
            let ((ids, scores), (all_ids, all_scores)) = (found.row(query), all.row(query));
            let exact = ids.iter().map(|id| all_scores[all_ids.iter().position(|other| other == id).unwrap()]);
            assert!(exact.eq(scores.iter().copied()) && ids.len() == 10);
        }
    }
}

#[test]
fn a_bulk_build_and_the_papers_repairs_work_on_codes() {
    for graph in GRAPHS {
        let gpu = TestGpu::new(3);
        let options = small(DIM, graph).preset(Preset::Paper).beam(40).knob("codes", true).knob("host_rows", true);
        let index = streamed(&options.device(gpu.choice()), &encode(ElementType::F32, rows(300, 1)));
        assert!(recall(&index, (&rows(QUERIES, 2)).into(), 10, SearchOptions::new) >= 0.9, "{graph}");
    }
}

#[test]
fn the_card_holds_no_rows_and_a_snapshot_brings_them_all_back() {
    let (gpu, rows) = (TestGpu::new(4), rows(200, 1));
    let options = small(DIM, GRAPHS[0]).capacity(5000).device(gpu.choice());
    let index = Index::new(&options.clone().knob("host_rows", true)).unwrap();
    let saved = options.estimate().unwrap().device_bytes - index.stats().unwrap().device_bytes;
    assert_eq!(saved / 5000, 4 * DIM * 65 / 64);

    index.insert(&ids(0..200), &rows).unwrap();
    for device in [gpu.choice(), DeviceChoice::Cpu] {
        let loaded = Index::from_bytes(&index.to_bytes().unwrap(), &LoadOptions::new().device(device)).unwrap();
        assert_eq!(loaded.get::<f32>(&ids(0..200)).unwrap(), rows);
        assert_eq!(loaded.search(&rows[..20 * DIM], 1).unwrap().ids, ids(0..20));
    }
}

#[test]
fn mapped_rows_on_a_gpu_stay_in_their_file() {
    let (gpu, rows) = (TestGpu::new(5), rows(200, 1));
    let options = small(DIM, GRAPHS[1]).capacity(5000).device(gpu.choice());
    let index = Index::new(&options.clone().mapped(true)).unwrap();
    let in_memory = options.clone().knob("host_rows", true).estimate().unwrap();
    assert_eq!(index.stats().unwrap().device_bytes, in_memory.device_bytes);
    assert!(options.clone().mapped(true).estimate().unwrap().host_bytes + 5000 * 4 * DIM <= in_memory.host_bytes);

    index.insert(&ids(0..200), &rows).unwrap();
    let loaded = Index::from_bytes(&index.to_bytes().unwrap(), &LoadOptions::new().device(gpu.choice()).mapped(true));
    for index in [index, loaded.unwrap()] {
        assert!(index.check().unwrap().is_sound());
        assert_eq!(index.search(&rows[..20 * DIM], 1).unwrap().ids, ids(0..20));
    }
    let refusal = Index::new(&options.mapped(true).knob("codes", false)).err().unwrap();
    assert!(refusal.to_string().contains("only if they have search codes"), "{refusal}");
}

#[test]
fn eighty_gigabytes_hold_140_million_vectors_of_768_floats() {
    let options = Options::new(768).metric(Metric::Cosine).capacity(140_000_000).device(DeviceChoice::Cuda(0));
    // A gigabyte is left for the driver.
    assert!(options.knob("host_rows", true).estimate().unwrap().device_bytes <= 79_000_000_000);
}
