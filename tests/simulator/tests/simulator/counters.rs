//! The counts that benchmarks rely on.

use grand_simulator_control::{Issued, Traffic};

use crate::rig::{Rig, module};

#[test]
fn allocations_and_bus_traffic_are_counted() {
    let rig = Rig::new();
    let data = rig.stream.clone_htod(&[1_u32; 10]).unwrap();
    let copy = rig.stream.clone_dtod(&data).unwrap();
    rig.stream.clone_dtoh(&copy.slice(..3)).unwrap();
    drop(copy);
    let counters = rig.gpu.counters();
    assert_eq!((counters.allocations, counters.live_bytes, counters.peak_bytes), (2, 40, 80));
    assert_eq!((counters.bytes_to_device, counters.bytes_to_host, counters.synchronisations), (40, 12, 1));
    rig.gpu.reset_counters();
    let counters = rig.gpu.counters();
    assert_eq!((counters.allocations, counters.live_bytes, counters.bytes_to_device), (0, 40, 0));
}

#[test]
fn a_broadcast_counts_once_and_a_strided_read_counts_its_sectors() {
    let rig = Rig::new();
    let body = "ld.global.u32 %r0, [%data]; st.shared.u32 [%slot], 0; bar.sync 0;
        and.b32 %r1, %t, 3; mad.wide.u32 %d0, %r1, 32, %data; ld.global.u16 %h0, [%d0]; bar.sync 0;
        st.global.u32 [%mine], %r0;";
    rig.run(body, 1, 32);
    let kernel = &rig.gpu.counters().kernels["k"];
    assert_eq!(kernel.traffic(), Traffic { bytes_read: 12, bytes_written: 128, sectors_read: 5, sectors_written: 4 });
    assert_eq!(kernel.allocations.keys().map(|&(_, size)| size).collect::<Vec<_>>(), [128]);
    assert_eq!((kernel.launches, kernel.blocks, kernel.threads, kernel.shared_bytes), (1, 1, 32, 256 + 64));
}

#[test]
fn active_lanes_are_counted_by_line() {
    let rig = Rig::new();
    let body = "setp.ge.u32 %p0, %t, 8; @%p0 bra END;\n not.b32 %r0, %t;\n END: neg.s32 %r0, %t;";
    rig.run(body, 3, 40);
    let lines = &rig.gpu.counters().kernels["k"].lines;
    let at = |opcode| lines[&(module("", body).lines().position(|line| line.contains(opcode)).unwrap() as u64 + 1)];
    assert_eq!(at("not.b32"), Issued { instructions: 3, lanes: 24 });
    assert_eq!(at("neg.s32"), Issued { instructions: 6, lanes: 120 });
    assert_eq!(at("not.b32").active_share(), 0.25);
}

#[test]
fn reads_that_overlap_count_once_and_those_that_wait_for_each_other_add_up() {
    let dependent_reads = |body: &str, threads| {
        let rig = Rig::new();
        rig.run(body, 2, threads);
        rig.gpu.counters().kernels["k"].dependent_reads
    };
    let (load, again) = ("ld.global.u32 %r0, [%data];", "ld.global.u32 %r1, [%data+4];");
    let (uses, uses_again) = ("not.b32 %r2, %r0;", "not.b32 %r2, %r1;");
    assert_eq!(dependent_reads(&[load, again].concat(), 32), 0);
    assert_eq!(dependent_reads(&[load, again, uses, uses_again].concat(), 32), 1);
    assert_eq!(dependent_reads(&[load, uses, again, uses_again].concat(), 32), 2);
    // One warp reads before a barrier and the other after it.
    let relay = format!("setp.lt.u32 %p0, %t, 32; @%p0 {load} {uses} bar.sync 0; @!%p0 {again} {uses_again}");
    assert_eq!(dependent_reads(&relay, 64), 2);
}

#[test]
fn the_longest_warp_is_the_one_with_most_instructions() {
    let longest = |rounds: u32| {
        let rig = Rig::new();
        let body = format!(
            "setp.lt.u32 %p0, %t, 32; selp.u32 %r0, 1, {rounds}, %p0;
            AGAIN: sub.u32 %r0, %r0, 1; setp.ne.u32 %p0, %r0, 0; @%p0 bra AGAIN;"
        );
        rig.run(&body, 3, 64);
        rig.gpu.counters().kernels["k"].longest_warp
    };
    assert_eq!(longest(110) - longest(10), 300);
}
