//! Divergence, reconvergence, calls and the instructions that lanes run together.

use crate::rig::{Rig, finds, module};

#[test]
fn a_barrier_that_some_threads_skip_is_found() {
    for limit in [5, 32] {
        let body = format!("setp.ge.u32 %p0, %t, {limit}; @%p0 bra END;\n bar.sync 0; // BUG\n END:");
        finds("divergence", [1, 64], &body, ["%t", "%b"]);
    }
}

#[test]
fn threads_at_different_barriers_are_found() {
    let body = "setp.ge.u32 %p0, %t, 32; @%p0 bra ELSE;
        bar.sync 0; bra END; // BUG
        ELSE: bar.sync 0; // BUG
        END:";
    finds("divergence", [1, 64], body, ["%t", "%b"]);
}

#[test]
fn a_mask_that_names_absent_lanes_or_omits_its_own_is_found() {
    let body = "setp.ge.u32 %p0, %t, 16; @%p0 bra END;
        vote.sync.ballot.b32 %r0, %p0, 0xffffffff; // BUG
        END: bar.sync 0;";
    finds("divergence", [1, 32], body, ["0xffffffff", "0xffff"]);
    finds("divergence", [1, 32], "bar.warp.sync 0xffff; // BUG", ["0xffff", "-1"]);
}

#[test]
fn a_shuffle_from_a_lane_that_left_is_found() {
    let body = "setp.ge.u32 %p0, %t, 16; @%p0 ret;\n shfl.sync.idx.b32 %r0, %t, 20, 31, -1; // BUG";
    finds("divergence", [1, 32], body, ["20", "10"]);
}

#[test]
fn a_trap_and_an_endless_loop_are_found() {
    finds("trap", [1, 32], "setp.eq.u32 %p0, %t, 9; @%p0 trap; // BUG", ["9", "99"]);
    let body = "mov.u32 %r0, 0;\n L: add.u32 %r0, %r0, 2; setp.ne.u32 %p0, %r0, 7; @%p0 bra L; // BUG";
    finds("hang", [1, 32], body, ["7", "8"]);
}

#[test]
fn lanes_reconverge_after_branches_and_loops_wherever_the_blocks_stand() {
    let body = "mov.u32 %r0, 0; mov.u32 %r2, -1; bra HEAD;
        AFTER: activemask.b32 %r1; and.b32 %r2, %r2, %r1; st.global.u32 [%mine], %r2; ret;
        ODD: mov.u32 %r4, 0;
        INNER: add.u32 %r4, %r4, 1; setp.lt.u32 %p2, %r4, %t; @%p2 bra INNER;
        HEAD: activemask.b32 %r1; and.b32 %r2, %r2, %r1; add.u32 %r0, %r0, 1; setp.gt.u32 %p0, %r0, 4; @%p0 bra TAIL;
        and.b32 %r3, %t, 1; setp.eq.u32 %p1, %r3, 1; @%p1 bra ODD; bra HEAD;
        TAIL: add.u32 %r0, %r0, 1; setp.lt.u32 %p0, %r0, %t; @%p0 bra TAIL; bra AFTER;";
    assert_eq!(Rig::new().run(body, 1, 32), [u32::MAX; 32]);
}

#[test]
fn lanes_of_one_warp_can_take_turns_at_a_lock() {
    let body = "SPIN: atom.global.cas.b32 %r0, [%data], 0, 1; setp.ne.u32 %p0, %r0, 0; @%p0 bra SPIN;
        membar.gl; ld.global.u32 %r1, [%data+4]; add.u32 %r1, %r1, 1; st.global.u32 [%data+4], %r1; membar.gl;
        atom.global.exch.b32 %r0, [%data], 0;";
    assert_eq!(Rig::new().run(body, 2, 4)[..2], [0, 8]);
}

#[test]
fn a_syncwarp_is_matched_by_one_in_the_other_arm() {
    let body = "st.shared.u32 [%slot], %t; setp.lt.u32 %p0, %t, 16; @%p0 bra LOW; bar.warp.sync -1; bra END;
        LOW: bar.warp.sync -1;
        END: xor.b32 %r0, %slot, 64; ld.shared.u32 %r0, [%r0]; st.global.u32 [%mine], %r0;";
    assert_eq!(Rig::new().run(body, 1, 32), (0..32).map(|lane| lane ^ 16).collect::<Vec<_>>());
}

#[test]
fn a_call_passes_arguments_and_results_for_each_lane() {
    let function = ".func (.param .b32 out) clip(.param .align 4 .b8 pair[8]) { .reg .b32 a, b; .reg .pred p;
        ld.param.v2.u32 {a, b}, [pair]; st.param.b32 [out], a; setp.lt.u32 p, a, b; @p ret;
        st.param.b32 [out], b; ret; }";
    let call = |limit| {
        format!(
            "{{ .param .align 8 .b8 in[8]; .param .b32 back; st.param.b32 [in], %t; st.param.b32 [in+4], {limit};
            call.uni (back), clip, (in); ld.param.b32 %r{limit}, [back]; }}"
        )
    };
    let body = call(1) + &call(3) + "add.u32 %r0, %r1, %r3; st.global.u32 [%mine], %r0;";
    assert_eq!(Rig::new().run_module(&module(function, &body), 1, 5).unwrap(), [0, 2, 3, 4, 4]);
}

#[test]
fn shuffles_votes_matches_and_barrier_reductions_follow_the_manual() {
    type Expected = fn(u32) -> u32;
    let cases: &[(&str, Expected)] = &[
        ("shfl.sync.up.b32 %r0, %t, 3, 0x1800, -1;", |t| if t % 8 >= 3 { t - 3 } else { t }),
        ("shfl.sync.down.b32 %r0, %t, 3, 0x181f, -1;", |t| if t % 8 < 5 { t + 3 } else { t }),
        ("shfl.sync.down.b32 %r1|%p1, %t, 3, 31, -1; selp.u32 %r0, 1, 0, %p1;", |t| (t % 32 < 29).into()),
        ("shfl.sync.bfly.b32 %r0, %t, 5, 31, -1;", |t| t ^ 5),
        ("shfl.sync.idx.b32 %r0, %t, 10, 0x181f, -1;", |t| t / 8 * 8 + 2),
        ("vote.sync.ballot.b32 %r0, !%p0, -1;", |t| if t < 32 { 0 } else { !0xff }),
        ("vote.sync.all.pred %p1, %p0, -1; selp.u32 %r0, 1, 0, %p1;", |t| (t < 32).into()),
        ("vote.sync.any.pred %p1, !%p0, -1; selp.u32 %r0, 1, 0, %p1;", |t| (t >= 32).into()),
        ("vote.sync.uni.pred %p1, !%p0, -1; selp.u32 %r0, 1, 0, %p1;", |t| (t < 32).into()),
        ("and.b32 %r1, %t, 1; mov.b64 %d0, {0, %r1}; match.any.sync.b64 %r0, %d0, -1;", |t| 0x5555_5555 << (t % 2)),
        ("selp.u32 %r1, 1, 0, %p0; match.all.sync.b32 %r0|%p1, %r1, -1;", |t| if t < 32 { !0 } else { 0 }),
        ("bar.red.popc.u32 %r0, 0, %p0;", |_| 40),
        ("bar.red.and.pred %p1, 0, %p0; selp.u32 %r0, 1, 2, %p1;", |_| 2),
        ("bar.red.or.pred %p1, 0, %p0; selp.u32 %r0, 1, 2, %p1;", |_| 1),
        ("mov.u32 %r0, %lanemask_lt;", |t| (1 << (t % 32)) - 1),
        ("mov.u32 %r0, %lanemask_ge;", |t| !0 << (t % 32)),
    ];
    let rig = Rig::new();
    for (code, expected) in cases {
        let results = rig.run(&format!("setp.lt.u32 %p0, %t, 40; {code} st.global.u32 [%mine], %r0;"), 1, 64);
        assert_eq!(results, (0..64).map(expected).collect::<Vec<_>>(), "{code}");
    }
}
