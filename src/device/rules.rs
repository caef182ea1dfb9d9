//! The parameters of the planning primitives, each with the exact rule that every device follows.

/// How `walk` finds candidates: the union of two sets.
#[derive(Clone, Copy, Debug)]
pub struct Walk {
    /// The width of the walk; 0 for no walk. The owner, if met, takes a place in the beam like any other slot.
    pub beam: usize,
    /// The first set is the live members of the nearest `keep` slots that the walk expanded. It is at least `beam`: the
    /// slots that were expanded and later pushed out of the beam lie on the way in, and give the long edges.
    pub keep: usize,
    /// The second set is the owner's nearest `mates` among the other slots of the same call, whatever their state.
    pub mates: usize,
}

/// How `prune` chooses a list.
///
/// It makes up to three passes over the sorted candidates, and stops once it has `keep`. A pass with factor `a` takes
/// each candidate `c` that is not yet taken, unless a taken candidate `t` that sorts before it *covers* it:
/// `a * link(t, c) < link(owner, c)`. The list is in the order of taking.
#[derive(Clone, Copy, Debug)]
pub struct Prune {
    /// The most entries of the list, at most `degree`.
    pub keep: usize,
    /// Whether a pass with factor 1 comes first, so that near candidates cannot crowd out the only edge in a direction.
    pub strict_first: bool,
    /// The factor of the main pass.
    pub alpha: f32,
    /// Whether a last pass takes candidates whether covered or not, for a graph of fixed degree.
    pub fill: bool,
}

/// Which edge of a full list `replace` overwrites with an offered slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replace {
    /// The edge to the first slot of the offered slot's own list that the owner has too. That slot is then reached
    /// through the offered one.
    Detour,
    /// An edge that the list can spare, by the first of three rules that finds one. *Longest* means the first of equals,
    /// and only edges longer than the offered one count for it. The *tail* is the list from position `degree / 4` on;
    /// the head holds the edges that pruning found to be the only ones in their directions.
    ///
    /// 1. The longest edge to a slot that the offered slot has too, and is nearer to than the owner is.
    /// 2. The first of [`SPARE_TRIES`] edges of the tail, in a circle from its position `mix(owner, offered) % length`,
    ///    that an edge of the head covers: `SPARE_ALPHA * link(target, other) < link(owner, target)`.
    /// 3. The longest edge of the tail.
    LongestDetour,
    /// The first edge to a hidden slot. Else, of the edges that can be spared, the one whose target has most in-edges, the
    /// first of equals. An edge can be spared if its target has more than twice [`MIN_IN_DEGREE`](super::MIN_IN_DEGREE)
    /// in-edges, and it is not the only one from a senior. Counts are those of the pool, and an edge placed by this call
    /// is kept.
    MostLinked,
    /// The same, as if every edge could be spared.
    Forced,
}

/// Which slot `hosts` offers a starved one to. A slot *needs a senior* if it has no in-edge from one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Host {
    /// An eligible one among the entries of its own list and then of those slots' lists, in order, repeats included.
    /// One is *eligible* if it is live, is another slot, does not point at it, and is senior to it if it needs a senior.
    Near {
        /// How many eligible ones are passed over.
        skip: usize,
        /// Which starved slots are offered.
        need: Need,
    },
    /// If it needs a senior, the least senior live slot that is senior to it.
    NextSenior,
}

/// Which starved slots a rescue helps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// All.
    All,
    /// Those that need a senior.
    Senior,
}

/// How many edges [`Replace::LongestDetour`] tests for cover.
pub const SPARE_TRIES: usize = 3;

/// The factor of that test.
pub const SPARE_ALPHA: f32 = 1.03125;

/// How `refill` mends a dirty slot's list.
///
/// It takes the owner's edges to leaving slots in list order. Each is overwritten with a replacement, or becomes a gap
/// if none is found or if the list, counting neither gaps nor edges to leaving slots, already has `floor` entries. Gaps
/// are then closed, keeping the order.
///
/// A slot is *eligible* if it is live, and is neither the owner nor in its list. Replacements for the edge to `p` are
/// read from the list of `p`, in a circle from position `(first + r) % length`, where the owner is the `r`th dirty slot
/// to point at `p`, and `first` is the first position that `in_edges` was given: the paper's round robin. The nearest of the first `choices` eligible ones wins. If there is none, the lists
/// of the neighbours of `p` are read instead, in the same circle, each from its start, up to the first list that holds
/// an eligible slot; the nearest of its first `choices` wins.
#[derive(Clone, Copy, Debug)]
pub struct Refill {
    /// The length up to which lost edges are replaced: `degree` for a graph of fixed degree, 0 to only drop them.
    pub floor: usize,
    /// How many replacements to compare. With 1, no distance is computed.
    pub choices: usize,
}

/// How `bridge` proposes edges around a hidden slot `p`, whose *pool* is its first `pool` candidates.
///
/// Each candidate `z` whose list holds `p` is offered the `edges` members of the pool nearest to `z`. Each live `w` in
/// the list of `p` is offered to the `edges` members of the pool nearest to `w`. No slot is paired with itself.
#[derive(Clone, Copy, Debug)]
pub struct Bridge {
    /// The paper's k.
    pub pool: usize,
    /// The paper's c.
    pub edges: usize,
}
