# The extra arrays of a sweep with terms. The struct mirrors `TermArrays` in training/sweeping/term_sweeper.py.
#
# Values by mode or by timescale are padded with zeros to a multiple of 8, and handled as vectors.

cdef enum:
    MODES = 8
    CURVES = 3
    TOPICS = 16
    # Where the mixes of the curves and of the topics begin in an entity's row, and their events in its sums.
    CURVE_MIX = MODES
    TOPIC_MIX = 2 * MODES
    # Where the first blocks of a thread's float64 sums for the background begin.
    TOPIC_GAIN = 0  # what the topics add to the log-likelihood
    TOPIC_SLOPE = 1  # and to its derivative in the log of the frailty's shape
    WINDOW_INTEGRALS = MODES
    TURNS = 2 * MODES
    TOPIC_SEQUENCES = 3 * MODES
    MODE_EXPOSURE = TOPIC_SEQUENCES + TOPICS
    MOST_RECENT_EVENTS = 4096  # events in the float32 sums of a thread, before those move to float64

# `BackgroundArrays` in training/sweeping/background.py. Every table has a column for each mode.
cdef struct BackgroundArrays:
    int segments, steps, bins
    int curves, topics  # 1 without the term
    # For each event:
    const int32_t* segment
    const uint8_t* step
    const uint8_t* bin
    const double* time  # under a risk set: its time, or its window's start if that is later
    const int32_t* sequence
    float* rate  # its background rate, before its topic's factor
    float* excitation  # with topics, the rest of its rate
    # For each sequence:
    const double* start
    const double* end
    const double* first_time  # infinite if it has no event
    const int32_t* start_segment
    const int32_t* end_segment
    float* posteriors  # × topics
    # `CalendarTables` in terms/calendar.py:
    const double* edges
    const double* origins
    double steps_a_time, turns_a_step
    const double* levels
    const double* step_integrals  # the cycle times the length of a step
    const double* cycle_before
    const double* anchors
    const double* before
    const double* age_edges
    const double* age_curves  # bins × curves
    const float* single_levels  # these three are float32 copies
    const float* single_cycle
    const float* single_curves
    const double* totals  # topics × curves × modes: the sum over all entities of μ times the three mixes
    const double* totals_by_mode  # the same as curves × modes × topics
    const double* log_priors
    # Where the last blocks of a thread's float64 sums begin.
    int bin_exposure, segment_jumps, step_jumps

cdef struct TermArrays:
    bint has_background, has_links, has_risk_set
    bint factors_fixed  # the walks are left out, and what they last gave is used
    int padded  # K, rounded up to 8
    float frailty_shape  # a, or 0 without a frailty
    const float* decays
    # Both a row and a slot's sums begin with so many columns for the background's components.
    int components
    # For each row: its mixes, then out. For each slot: its background events, then W, W′ and its history part.
    const float* rows
    float* entity_sums
    int row_stride, entity_stride
    const float* penalty_shares  # for each row: ε of risk_set.pxi
    const float* multipliers  # for each class: e by factor, then by timescale
    # For each event:
    const int32_t* classes
    const float* span
    const float* lead  # NULL without history
    float* outside  # its rate from the background and the sparse links
    float* increment  # what it adds to its sequence's compensator Λ
    float* frailty  # its sequence's g, which `compute_frailties` writes over `increment`
    float* triggered  # the rest of its rate
    float* lost  # what a risk set takes from Λ through the factors, or NULL
    const int32_t* chain_classes
    # For each sequence:
    const int64_t* first_event
    const double* counts
    double* compensator  # Λ, which starts as that of a constant background, or as 0
    BackgroundArrays background
    # A thread's float32 sums are by class, and then the background events by segment, by step and by bin.
    int segment_sums, step_sums, bin_sums, all_sums


cdef BackgroundArrays background_arrays_of(b) except *:
    cdef BackgroundArrays none
    if b is None:
        memset(&none, 0, sizeof(none))
        return none
    return BackgroundArrays(
        b.segments, b.steps, b.bins, b.curves, b.topics, ints(b.segment), flags(b.step), flags(b.bin), doubles(b.time),
        ints(b.sequence), floats(b.rate), floats(b.excitation), doubles(b.start), doubles(b.end),
        doubles(b.first_time), ints(b.start_segment), ints(b.end_segment), floats(b.posteriors), doubles(b.edges),
        doubles(b.origins), 1 / b.step_length, 1.0 / b.steps, doubles(b.levels), doubles(b.step_integrals),
        doubles(b.cycle_before), doubles(b.anchors), doubles(b.before), doubles(b.age_edges), doubles(b.age_curves),
        floats(b.single_levels), floats(b.single_cycle), floats(b.single_curves), doubles(b.totals),
        doubles(b.totals_by_mode), doubles(b.log_priors), b.sum_ends[4], b.sum_ends[5], b.sum_ends[6],
    )


cdef TermArrays term_arrays_of(a) except *:
    return TermArrays(
        a.background is not None, a.has_links, a.has_risk_set, a.factors_fixed, a.padded, a.frailty_shape,
        floats(a.decays), a.rows.shape[1] - a.padded, floats(a.rows), floats(a.entity_sums), a.rows.shape[1],
        a.entity_sums.shape[1], floats(a.penalty_shares), floats(a.multipliers), ints(a.classes), floats(a.span),
        floats(a.lead), floats(a.outside), floats(a.increment), floats(a.increment), floats(a.triggered),
        floats(a.lost), ints(a.chain_classes), longs(a.first_event), doubles(a.counts), doubles(a.compensator),
        background_arrays_of(a.background), a.sum_ends[0], a.sum_ends[1], a.sum_ends[2], a.sums.shape[1],
    )
