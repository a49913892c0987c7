"""The scouts, which find the return and place the window on it.

A detection passes these stages, with a register after those that the builder names:

    0 subtract its scout's place
    1 compare with the reach
    2 score, and step the place
    3 compare with the leader and with the window
    4 move the window, or pass the stamp on
"""

from collections.abc import Collection
from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.design import PixelDesign

from ..idioms import FOR_EXPORT, delayed, difference_modulo, only_if, part_of, select, stir, sweep, wire
from .interfaces import beat_layout, detection_layout


def scout_layout(design: PixelDesign) -> data.StructLayout:
    return data.StructLayout({"place": design.window.place_bits, "score": design.score_bits})


def lead_layout(design: PixelDesign) -> data.StructLayout:
    """The leader's number, a copy of its score, and its window."""
    leader_bits = max((design.scouts - 1).bit_length(), 1)
    return data.StructLayout(
        {"leader": leader_bits, "score": design.score_bits, "window_start": design.tick_bits}
    )


def segment_of(design: PixelDesign, tick: Value) -> Value:
    return part_of(tick, design.scouts, design.ticks)


class Outcome(NamedTuple):
    """What a detection does, in stage 4."""

    searching: Value  # the pixel was not yet sure, so `scout` and `lead` are to be kept
    scout: Value
    lead: Value
    moves: Value  # the window does, so the bank starts again
    inside: Value  # the window, as it was
    tick: Value  # counted from its start


def search(
    m: Module, design: PixelDesign, tick: Value, scout: Value, lead: Value, reward: Value,
    cuts: Collection[int], gated: Value | int = 0, lead_holds: bool = False, when: Value | None = None,
) -> Outcome:  # fmt: skip
    """The scouts' rule, for a stamp, its segment's scout and the pixel's lead, all given in stage 0.

    `cuts` are the stages that end in a register. If `lead_holds` still meanwhile, it needs none.
    """
    reach, place_bits, window_bits = (
        design.reach_ticks,
        design.window.place_bits,
        design.window_ticks.bit_length() - 1,
    )

    def after(value: Value, name: str, first: int, last: int | None = None) -> Value:
        clocks = sum(stage in cuts for stage in range(first, (last or first) + 1))
        return delayed(m, value, name, clocks, reset_less=True, when=when)

    # In aligned segments a place is just the offset. Otherwise it has a bit to spare, and wraps.
    aligned = design.scouts << place_bits == design.ticks
    apart = after((tick[:place_bits] - scout.place)[: place_bits + aligned].as_signed(), "apart", 0)
    empty = after(scout.score == 0, "empty", 0)
    near = wire(m, apart[: reach.bit_length() + 1].as_signed(), "near")
    within = (apart == near) & (near >= -reach) & (near <= reach)
    hit, empty = after(~empty & within, "hit", 1), after(empty, "seeded", 1)
    step, near = after(Cat(near.any(), near[-1]).as_signed(), "step", 1), after(near, "late_near", 1)

    old, tick = after(scout, "old_scout", 0, 1), after(tick, "scored_tick", 0, 1)
    # Only a hit can lead, or move the window. Within one clock, what it would do is worked out meanwhile.
    addend = Mux(hit, reward, design.top_score) if cuts else reward
    total = wire(m, (old.score + addend)[: design.score_bits + 1], "total")
    new = Signal(scout_layout(design), name="new_scout")
    won = Mux(total[-1], design.top_score, total[:-1])
    score = Mux(hit & total[-1], design.top_score, total) if cuts else Mux(hit, won, old.score - 1)
    m.d.comb += new.score.eq(Mux(empty, reward[1:], score))
    m.d.comb += new.place.eq(Mux(empty, tick, old.place + Mux(hit, step, 0)))
    segment = after(segment_of(design, tick), "segment", 2)
    centre = Cat(new.place, tick[place_bits:]) if aligned else (tick - (near - step))[: design.tick_bits]
    if aligned and not cuts:
        centre = Cat((old.place + step)[:place_bits], tick[place_bits:])
    centre, new = after(centre, "centre", 2), after(new, "scored", 2)
    won = new.score if cuts else won
    hit, tick = after(hit, "scored_hit", 2), after(tick, "placed_tick", 2)

    lead = lead if lead_holds else after(lead, "old_lead", 0, 2)
    offset, place = (difference_modulo(each, lead.window_start, design.ticks) for each in (centre, tick))
    central = after((offset[window_bits:] == 0) & offset[window_bits - 2 : window_bits].xor(), "central", 3)
    leads = after((segment == lead.leader) | hit & (won > lead.score), "leads", 3)
    searching, inside = after(~lead.score.all(), "searching", 3), after(place[window_bits:] == 0, "inside", 3)
    # The odd tick goes behind the place, as pile-up puts the stamps before the return's middle.
    start = after(difference_modulo(centre, design.window_ticks // 2 - 1, design.ticks), "start", 3)
    hit, new, segment = after(hit, "led_hit", 3), after(new, "led_scout", 3), after(segment, "led_segment", 3)
    lead = lead if lead_holds else after(lead, "led", 3)

    moves = wire(
        m, searching & leads & hit & (~central | gated & (new.score if cuts else won).all()), "moves"
    )
    new_lead = Signal(lead_layout(design), name="new_lead")
    m.d.comb += new_lead.eq(lead)
    with m.If(leads):
        m.d.comb += [new_lead.leader.eq(segment), new_lead.score.eq(new.score)]
    with m.If(moves):
        m.d.comb += new_lead.window_start.eq(start)
    return Outcome(searching, new, new_lead, moves, inside, after(place[:window_bits], "window_tick", 3))


class Scouts(wiring.Component):
    """`design.window.clocks` after a detection, either `restart` strobes, or `windowed` passes it on with its
    tick counted from the window's start, or it is dropped. With the laser off, all are passed on.

    A detection that comes within `design.update_interval_clocks` of the last is `refused` at once.

    A gate lags the detection that made its pixel sure by a number of clocks, which depends on the lanes. So
    the pixel rests until the second epoch's end. `gate_epoch_ends` gives those in the gate's own time.
    """

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        self.scouts = [
            Signal(scout_layout(design), name=f"scout_{index}", reset_less=True)
            for index in range(design.scouts)
        ]
        self.lead = Signal(lead_layout(design))
        super().__init__(
            {
                "beat": In(beat_layout(design)),
                "detection": In(detection_layout(design)),
                "reward": In(design.score_bits),
                "gated": In(1),
                "gate_epoch_ends": In(1),
                "windowed": Out(
                    data.StructLayout({"valid": 1, "tick": design.window_ticks.bit_length() - 1})
                ),
                "restart": Out(1),
                "refused": Out(1),
                "shut": Out(1),
                **{name: Out(bits) for name, bits in design.window.registers.items()},
            }
        )

    def attach(self, m: Module, bank: Any) -> Value:
        """As for `Focus`. Behind scouts a bank's whole span is the window."""
        return Const(0)

    def shuts(self, m: Module, gated: Value, controller: Any) -> Value:
        m.d.comb += [self.gated.eq(gated), self.gate_epoch_ends.eq(controller.gate_epoch_ends)]
        return self.shut

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, detection, lead = self._design, self.detection, self.lead
        clocks = design.window.clocks - 1
        if design.update_interval_clocks > 1:
            wanted = detection.valid & self.beat.exposing
            m.d.comb += self.refused.eq(wanted & sweep(m, wanted, design.update_interval_clocks, "search")[1])
        segment, scout = (
            wire(m, segment_of(design, detection.tick), "asked"),
            Signal(scout_layout(design), name="scout"),
        )
        m.d.comb += scout.eq(select(segment, self.scouts))
        gated = self.gated if design.window.has_gate else Const(0)
        stirring = None
        if platform == FOR_EXPORT:
            stir(m, stirring := Signal(name="stirring"), detection.valid, clocks)
        found = search(
            m, design, detection.tick, scout, lead, self.reward, range(clocks), gated, True, stirring
        )

        beat = delayed(m, self.beat, "late_beat", clocks)
        valid = delayed(m, detection.valid & ~self.refused, "late_valid", clocks, when=stirring)
        segment = delayed(m, segment, "late_segment", clocks, reset_less=True, when=stirring)
        searches = wire(m, valid & beat.exposing & found.searching, "searches")
        written = wire(m, Cat(found.scout.place, Mux(beat.clear, 0, found.scout.score)), "written")
        for index, each in enumerate(self.scouts):
            with m.If(beat.clear | searches & (segment == index)):
                m.d.sync += each.eq(written)
        with m.If(beat.clear):
            m.d.sync += [lead.eq(0), self.window_cycle.eq(0)]
        with m.Elif(searches):
            m.d.sync += lead.eq(found.lead)
            with m.If(found.moves):
                m.d.sync += self.window_cycle.eq(beat.cycle)
        m.d.comb += [self.score.eq(lead.score), self.window_start.eq(lead.window_start)]

        resting = self._await_gate(m, beat) if design.window.has_gate else Const(0)
        m.d.sync += [
            self.restart.eq(searches & found.moves),
            self.windowed.valid.eq(valid & (~beat.exposing | found.inside & ~found.moves & ~resting)),
        ]
        with only_if(m, stirring):
            m.d.sync += self.windowed.tick.eq(found.tick)
        return m

    def _await_gate(self, m: Module, beat: Value) -> Value:
        """Drive `shut`. Returns whether the pixel is sure, and its gate is yet to shut."""
        sure, epochs = self.gated & self.score.all(), Signal(2, name="epochs")
        # A clock late, so that a detection in an epoch's last word has counted.
        ended = delayed(m, beat.ends_epoch, "epoch_ended")
        with m.If(beat.clear):
            m.d.sync += [epochs.eq(0), self.shut.eq(0)]
        with m.Else():
            with m.If(ended & sure):
                m.d.sync += epochs.eq(Cat(1, epochs))
            with m.If(self.gate_epoch_ends & epochs[0]):
                m.d.sync += self.shut.eq(1)
        return sure & ~(epochs[1] | epochs[0] & ended)
