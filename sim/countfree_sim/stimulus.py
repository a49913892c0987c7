"""Directed and seeded random stimulus for the pixel array.

A case is a generator of what to drive in each clock. It watches the golden model, never
the design, so a broken design cannot steer the test away from its fault.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from countfree_emulator.constants import (
    CHECK_BITS,
    GATE_EPOCH_CYCLES,
    MAX_DOUBLINGS,
    MAX_HALVINGS,
    MAX_STAGES,
    READ_LATENCY_CLOCKS,
)
from countfree_emulator.design import FullSettings, PixelDesign, RunSettings
from countfree_emulator.golden.array import Inputs, PixelArray
from countfree_emulator.schedule import stages_of

_MOST_CLOCKS_A_FRAME = 1600

# Whether a photon arrives at (pixel, ticks since the frame began).
Light = Callable[[int, int], bool]


def _every(gap_ticks: int, first_tick: int) -> Light:
    return lambda pixel, time: time % gap_ticks == first_tick


class Drive(NamedTuple):
    settings: RunSettings
    inputs: Inputs
    reset: bool = False


class Stimulus:
    """The cases for one design. `model` must be clocked with each `Drive` before the next is drawn."""

    def __init__(self, design: PixelDesign, pixels: int, model: PixelArray, seed: int) -> None:
        self._design, self._pixels, self._model = design, pixels, model
        self._random = random.Random(seed)
        self._settings = FullSettings(
            dead_ticks=design.least_dead_ticks,
            synchronous=0,
            dither=1,
            cycles=3,
            laser_off=0,
            stage_cycles=1,
            stages=3,
            doublings=0,
            first_exponent=max(design.largest_exponent - 2, 0),
            most_halvings=MAX_HALVINGS,
            gated=1,
            reward=max(design.top_score // 6, 2),
        )

    def cases(self) -> Iterator[tuple[str, Iterator[Drive]]]:
        """Every case with its name, to be run in order with no reset in between."""
        for name in vars(Stimulus):
            if name.startswith("case_"):
                yield name.removeprefix("case_").replace("_", " "), getattr(self, name)()

    def case_reset(self) -> Iterator[Drive]:
        yield Drive(self._settings, Inputs(), reset=True)
        yield from self._read_out(self._settings)

    def case_no_photons(self) -> Iterator[Drive]:
        yield from self._frame(lambda pixel, time: False, cycles=1)

    def case_laser_off(self) -> Iterator[Drive]:
        yield from self._frame(self._noise(0.1), cycles=2, laser_off=1)

    def case_first_and_last_tick(self) -> Iterator[Drive]:
        ticks = self._design.ticks
        yield from self._frame(_every(ticks, 0))
        yield from self._frame(_every(ticks, ticks - 1))

    def case_at_the_dead_time_and_one_tick_later(self) -> Iterator[Drive]:
        dead_ticks = self._design.least_dead_ticks + 5
        cycles = 4 * dead_ticks // self._design.ticks + 1
        for gap in dead_ticks, dead_ticks + 1:
            yield from self._frame(_every(gap, 1), dead_ticks=dead_ticks, cycles=cycles)

    def case_every_tick(self) -> Iterator[Drive]:
        yield from self._frame(lambda pixel, time: True, cycles=1)
        yield from self._frame(lambda pixel, time: True, synchronous=1)

    def case_dead_time_zero(self) -> Iterator[Drive]:
        """A pipelined bank loses photons here, and must count them."""
        yield from self._frame(lambda pixel, time: True, cycles=1, dead_ticks=0)
        yield from self._frame(self._noise(0.3), cycles=1, dead_ticks=0)

    def case_dead_time_longer_than_a_period(self) -> Iterator[Drive]:
        ticks = self._design.ticks
        for synchronous in 0, 1:
            dead_ticks = max(ticks + ticks // 3, self._design.least_dead_ticks)
            yield from self._frame(self._noise(0.2), dead_ticks=dead_ticks, synchronous=synchronous, cycles=5)

    def case_synchronous_rearming_on_the_edge(self) -> Iterator[Drive]:
        for dead_ticks in self._design.ticks - 1, self._design.ticks:
            yield from self._frame(lambda pixel, time: True, dead_ticks=dead_ticks, synchronous=1)

    def case_saturation_at_both_ends(self) -> Iterator[Drive]:
        ticks = self._design.ticks
        for end in 0, ticks - 1:
            yield from self._frame(_every(ticks, end), cycles=5, stages=1, first_exponent=31)

    def case_stage_change_on_a_photon(self) -> Iterator[Drive]:
        ticks = self._design.ticks
        settings = replace(self._settings, cycles=8, stages=4, doublings=1)
        ends = [stage.end_cycle * ticks for stage in stages_of(self._design, settings)]
        yield from self._frame(lambda pixel, time: time in ends, **asdict(settings))
        yield from self._frame(lambda pixel, time: time + 1 in ends, **asdict(settings))

    def case_reset_in_mid_exposure(self) -> Iterator[Drive]:
        frame = self._frame(self._noise(0.1))
        clocks = self._design.update_interval_clocks + 3 * self._design.ticks // (2 * self._design.lanes)
        for _, drive in zip(range(clocks), frame, strict=False):
            yield drive
        yield drive._replace(reset=True)
        yield from self._read_out(self._settings)
        yield from self._frame(self._noise(0.1), cycles=2)

    def case_cancel(self) -> Iterator[Drive]:
        clocks = self._design.update_interval_clocks + 3 * self._design.ticks // (2 * self._design.lanes)
        yield from self._cancelled_frame(clocks, self._noise(0.1))
        yield from self._frame(self._noise(0.1), cycles=1)

    def case_each_high_bit_of_a_setting(self) -> Iterator[Drive]:
        """Too long to see through; but if the bit is lost, the frame, stage or dead time ends at once."""
        design = self._design
        clocks = design.update_interval_clocks + min(3 * design.ticks // design.lanes, 40)
        for bit in range(2, design.cycle_bits):
            long = 1 << bit | 2
            yield from self._cancelled_frame(clocks + 1, self._noise(0.2), cycles=long, stage_cycles=long)
        for bit in range(2, design.dead_time_bits):
            yield from self._cancelled_frame(clocks + 1, self._noise(0.5), dead_ticks=1 << bit | 1)

    def case_back_to_back_frames(self) -> Iterator[Drive]:
        yield from self._frame(self._noise(0.1), cycles=1, read=False, hold_start=True)
        yield from self._frame(self._noise(0.1), cycles=1, read=False, hold_start=True)
        yield from self._frame(self._noise(0.1), cycles=1)

    def case_time_stands_still(self) -> Iterator[Drive]:
        yield from self._frame(self._noise(0.05), cycles=2, stall=0.4)
        cycles = self._cycles_for(photons=MAX_STAGES + 4, ticks_apart=self._design.ticks)
        yield from self._frame(self._noise(0.3), cycles=cycles, stages=MAX_STAGES, stall=0.2)

    def case_a_moving_return_crowds_the_binners(self) -> Iterator[Drive]:
        """At each end and in between, with large steps and then with the gap rule in full charge."""
        ticks, cycles = self._design.ticks, self._cycles_for(photons=600, ticks_apart=self._design.ticks)
        for where in 0, ticks - 1, self._random.randrange(ticks):
            yield from self._frame(
                self._wandering(where),
                cycles=cycles,
                stage_cycles=max(cycles // 40, 1),
                stages=6,
                first_exponent=self._design.largest_exponent,
                dither=int(where != 0),
            )

    def case_the_finest_steps_add_up(self) -> Iterator[Drive]:
        """The low bits of a value are not read out, so they must carry into those that are."""
        design = self._design
        cycles = self._cycles_for(photons=900, ticks_apart=design.least_dead_ticks + 1)
        for exponent in range(0, min(design.hidden_bits, design.largest_exponent), 3):
            yield from self._frame(self._noise(0.7), cycles=cycles, stages=1, first_exponent=exponent)

    def case_long_stages(self) -> Iterator[Drive]:
        """Every doubling; and then first stages that use many bits of their counter."""
        design = self._design
        cycles = self._cycles_for(photons=1 << design.cycle_bits, ticks_apart=design.ticks)
        light, exponent = self._noise(1 / design.ticks), design.largest_exponent - 1
        yield from self._frame(
            light, cycles=cycles, stages=10, doublings=MAX_DOUBLINGS, first_exponent=max(exponent, 0)
        )
        # Odd and even lengths, since a bit of a counter that flips on every count can cancel in one of them.
        for fewer, stage_cycles in enumerate([cycles * 7 // 8, self._random.randrange(1, cycles)]):
            yield from self._frame(light, cycles=cycles - fewer, stage_cycles=stage_cycles)

    def case_long_dead_times(self) -> Iterator[Drive]:
        design = self._design
        for _ in range(4):
            dead_ticks = self._random.randrange(min(1 << design.dead_time_bits, 100 * design.lanes))
            cycles = self._cycles_for(photons=5, ticks_apart=dead_ticks)
            yield from self._frame(self._noise(0.3), dead_ticks=dead_ticks, cycles=cycles, read=False)

    def case_a_lock_on_the_first_check_with_a_window_that_wraps(self) -> Iterator[Drive]:
        """Photons come on every tick round each check, and so on the lock's own clock."""
        ticks, cycles = self._design.ticks, self._cycles_to_lock()
        for where, gated in (0, 1), (ticks - 1, 0), (self._random.randrange(ticks), 1):

            def light(pixel: int, time: int, where: int = where) -> bool:
                cycle, tick = divmod(time, ticks)
                dazzled = cycle >= cycles - 1 and self._random.random() < (1 if cycle <= cycles else 0.1)
                return dazzled or tick == (where + pixel) % ticks

            yield from self._focused_frame(
                light, cycles=cycles + 24, stage_cycles=cycles, gated=gated, stall=0.05
            )

    def case_a_lock_on_the_last_check_and_no_lock_at_all(self) -> Iterator[Drive]:
        stage_cycles = self._cycles_to_lock() // 6 + 1
        for light, gated in (
            (self._noise(0.5), 1),
            (self._noise(0.02), 0),
            (_every(9 * self._design.ticks, 5), 1),
        ):
            yield from self._focused_frame(
                light, cycles=4 * stage_cycles + 9, stage_cycles=stage_cycles, stages=5, gated=gated
            )

    def case_a_lock_on_each_bit_of_a_checks_number(self) -> Iterator[Drive]:
        """The light comes only in the stage before that check, which is the last."""
        design = self._design
        if design.bins > 4:  # the frames would be long
            return
        stage_cycles = 9 * (design.least_dead_ticks + 4) // design.ticks + 1
        for check in (1 << bit for bit in range(1, CHECK_BITS)):
            ambient, dark_ticks = self._noise(0.5), (check - 1) * stage_cycles * design.ticks

            def light(pixel: int, time: int, ambient: Light = ambient, dark_ticks: int = dark_ticks) -> bool:
                return time >= dark_ticks and ambient(pixel, time)

            yield from self._focused_frame(
                light, cycles=(check + 1) * stage_cycles, stage_cycles=stage_cycles, stages=check + 1
            )

    def case_a_bin_narrows_through_its_limit_under_close_checks(self) -> Iterator[Drive]:
        """The check at which it locks then shows the limit's low bits."""
        if self._design.bins > 4:  # the frames would be long
            return
        ticks, bins = self._design.ticks, self._design.bins
        for spread, pace in (1, 1), (2, 2), (3, 2), (5, 3):
            where = self._random.randrange(ticks)
            turns = [
                (where + self._random.randrange(spread)) % ticks for _ in range(MAX_STAGES * pace * bins)
            ]
            cycles = min(len(turns), (1 << self._design.cycle_bits) - 1)
            yield from self._focused_frame(
                self._in_turn(turns), cycles=cycles, stage_cycles=pace * bins, stages=MAX_STAGES
            )

    def case_returns_of_every_strength_meet_every_check(self) -> Iterator[Drive]:
        ticks = self._design.ticks
        for share in 0.8, 0.5, 0.3:
            where, ambient = self._random.randrange(ticks), self._noise((1 - share) / ticks)

            def light(
                pixel: int, time: int, where: int = where, share: float = share, ambient: Light = ambient
            ) -> bool:
                return ambient(pixel, time) or (time % ticks == where and self._random.random() < share)

            stage_cycles = self._cycles_to_lock() // 5
            yield from self._focused_frame(
                light, cycles=20 * stage_cycles, stage_cycles=stage_cycles, stages=19
            )

    def _cycles_to_lock(self) -> int:
        """Enough for a photon a cycle to make a bin too narrow for chance."""
        return 8 * self._design.bins

    def _focused_frame(self, light: Light, **changes: Any) -> Iterator[Drive]:
        if self._design.window.checks:
            yield from self._frame(light, **changes)

    def case_scouts_find_a_return_on_a_segments_edge(self) -> Iterator[Drive]:
        design = self._design
        for scout in self._random.sample(range(1, max(design.scouts, 1)), min(max(design.scouts - 1, 0), 2)):
            edge = -(-scout * design.ticks // design.scouts)
            yield from self._scouted_frame(self._return_on(edge - 1, edge), cycles=30, gated=0)

    def case_scouts_find_a_return_on_the_periods_end(self) -> Iterator[Drive]:
        last = self._design.ticks - 1
        for ticks, gated in ((0,), 0), ((last,), 1), ((last, 0), 0):
            yield from self._scouted_frame(self._return_on(*ticks), cycles=50 if gated else 16, gated=gated)

    def case_scouts_step_only_within_their_reach(self) -> Iterator[Drive]:
        """A seed, and then stamps on each side of the reach, or far enough off to wrap a difference."""
        design = self._design
        middle, reach = design.ticks // max(design.scouts, 1) // 2, design.reach_ticks
        for apart in reach, -reach, reach + 1, -reach - 1, *(1 << bit for bit in range(design.tick_bits)):
            ticks = [
                middle * (abs(apart) <= middle),
                (middle * (abs(apart) <= middle) + apart) % design.ticks,
            ]
            yield from self._scouted_frame(self._in_turn([ticks[0], *ticks[1:] * 3]), cycles=4, read=False)

    def case_scouts_change_their_leader_late(self) -> Iterator[Drive]:
        """A faint return leads for most of the frame. Then a stronger one draws level, and passes it."""
        ticks, reward = self._design.ticks, max(self._design.top_score // 24, 2)
        first, second = self._random.sample(range(ticks // 3), 2)
        turns = [*[first] * 6, *[-1] * 14, *[second + ticks // 2] * 12]
        yield from self._scouted_frame(self._in_turn(turns), cycles=len(turns), reward=reward)

    def case_scouts_rest_with_the_laser_off(self) -> Iterator[Drive]:
        """Then no detection is too soon for them."""
        yield from self._scouted_frame(self._noise(0.3), cycles=2, laser_off=1, dead_ticks=0)

    def case_scouts_lose_their_scores_and_start_again(self) -> Iterator[Drive]:
        for reward in 2, 5:
            yield from self._scouted_frame(
                self._noise(0.05), cycles=self._cycles_for(150, 200), reward=reward
            )

    def case_scouts_stop_at_the_top_score(self) -> Iterator[Drive]:
        """The pixel becomes sure on each side of an epoch's end, and then light comes from everywhere."""
        design = self._design
        for sure_cycle, gated in (GATE_EPOCH_CYCLES - 1, 1), (GATE_EPOCH_CYCLES, 1), (3, 0):
            where = design.ticks - 1 if sure_cycle % 2 else 0

            def light(pixel: int, time: int, sure_cycle: int = sure_cycle, where: int = where) -> bool:
                cycle, tick = divmod(time, design.ticks)
                if cycle <= sure_cycle:
                    return cycle >= sure_cycle - 2 and tick == where
                return self._random.random() < (0.5 if (tick + 8) % design.ticks < 16 else 0.002)

            cycles = sure_cycle + 2 * GATE_EPOCH_CYCLES + 6
            yield from self._scouted_frame(
                light, cycles=cycles, reward=design.top_score // 2, gated=gated, stall=0.05
            )

    def case_scouts_shut_the_gate_wherever_the_window_lies(self) -> Iterator[Drive]:
        design, cycles = self._design, 2 * GATE_EPOCH_CYCLES + 2
        frames = _MOST_CLOCKS_A_FRAME * 3 * design.lanes // (cycles * design.ticks)
        if not (design.scouts and design.window.has_gate):
            return
        for where in self._random.sample(range(design.ticks), min(frames, design.ticks)):
            light = self._in_turn([where] * cycles)
            yield from self._frame(light, cycles=cycles, reward=design.top_score, read=False)

    def case_scouts_keep_the_window_on_a_return_that_creeps(self) -> Iterator[Drive]:
        design = self._design
        for way in 1, -1:
            first, cycles = design.ticks // max(design.scouts, 1) // 2, min(design.window_ticks + 4, 24)
            turns = [(first + way * cycle) % design.ticks for cycle in range(cycles)]
            yield from self._scouted_frame(self._in_turn(turns), cycles=cycles, reward=2)

    def case_scouts_leave_the_bank_to_count_far(self) -> Iterator[Drive]:
        """So that its steps pass through many sizes."""
        design, where = self._design, self._random.randrange(self._design.ticks)
        ticks = [(where + each) % design.ticks for each in range(design.window_ticks)]
        yield from self._scouted_frame(self._return_on(*ticks), cycles=self._cycles_for(700, design.ticks))

    def _return_on(self, *ticks: int) -> Light:
        """Nearly every cycle has a photon on one of these, and few have any other."""
        period = self._design.ticks
        return lambda pixel, time: (
            self._random.random() < (1.5 / len(ticks) if time % period in ticks else 0.2 / period)
        )

    def _in_turn(self, ticks: list[int]) -> Light:
        """One tick for each cycle."""
        return lambda pixel, time: time % self._design.ticks == ticks[time // self._design.ticks]

    def _scouted_frame(self, light: Light, **changes: Any) -> Iterator[Drive]:
        if self._design.scouts:
            yield from self._frame(light, **changes)

    def case_arrivals_meet_both_ends_of_the_gate(self) -> Iterator[Drive]:
        design, lanes, ticks = self._design, self._design.lanes, self._design.ticks
        ends = [(0, 1), (ticks - 1, 0), (lanes % ticks, 2 * lanes % ticks), (ticks // 2, ticks // 4)]
        ends += [tuple(sorted(self._random.sample(range(ticks), 2))) for _ in range(6)]  # type: ignore[misc]
        for start, stop in ends if design.bounded else ():
            near = [(end + step) % ticks for end in (start, stop) for step in (-1, 0, -lanes, lanes - 1)]
            # A dark cycle follows each, so that no dead time hides the next.
            light = self._in_turn([each for tick in near for each in (tick, -1)])
            yield from self._frame(light, cycles=2 * len(near), gate_start=start, gate_stop=stop, gated=0)
            yield from self._frame(self._noise(0.2), cycles=2, gate_start=start, gate_stop=stop)

    def case_random_settings(self) -> Iterator[Drive]:
        design, pick = self._design, self._random.randint
        for _ in range(4):
            yield from self._frame(
                self._noise(10 ** self._random.uniform(-2.5, -0.5)),
                dead_ticks=design.least_dead_ticks + pick(0, design.ticks // 2),
                synchronous=pick(0, 3) == 0,
                dither=pick(0, 1),
                cycles=pick(0, min(max(600 * design.lanes // design.ticks, 2), 40)),
                laser_off=pick(0, 5) == 0,
                stage_cycles=pick(0, 3),
                stages=pick(0, 12),
                doublings=pick(0, MAX_DOUBLINGS),
                first_exponent=pick(0, design.largest_exponent + 1),
                most_halvings=pick(0, MAX_HALVINGS),
                gated=pick(0, 1) if design.window_ticks else 0,
                reward=pick(0, design.top_score) if design.scouts else 0,
            )

    def case_a_value_hovers_on_an_edge_of_its_read_out(self) -> Iterator[Drive]:
        """Ever finer steps take it there and keep it there, so that an error in its lowest bit shows."""
        design = self._design
        stages = min(design.hidden_bits + 1, MAX_STAGES)
        for _ in range(0 if design.scouts else 4):
            pixel, binner = self._random.randrange(self._pixels), self._random.randrange(design.binners)
            edge = (design.start_values[binner] >> design.hidden_bits) + self._random.choice([-1, 2])

            def light(_: int, time: int, pixel: int = pixel, binner: int = binner, edge: int = edge) -> bool:
                below = self._model.boundary(pixel, binner) < edge
                return time % design.ticks == (design.ticks - 1) * below

            cycles = self._cycles_for(photons=6 * stages + 30, ticks_apart=design.ticks) // 2
            yield from self._frame(
                light,
                cycles=cycles,
                stage_cycles=max(cycles // (stages + 4), 1),
                stages=1 if design.window.checks else stages,
                first_exponent=stages - 1,
                most_halvings=0,
            )

    def case_gaps_close_slowly_through_every_width(self) -> Iterator[Drive]:
        design = self._design
        cycles = self._cycles_for(photons=150, ticks_apart=design.ticks) // 2
        for stages in () if design.scouts else (3, 4, 5):
            light = _every(design.ticks, self._random.randrange(design.ticks))
            yield from self._frame(light, cycles=cycles, stages=stages, first_exponent=31, dither=stages % 2)

    def case_many_photons_are_lost(self) -> Iterator[Drive]:
        """So that their count uses its higher bits."""
        if self._design.pipelined:
            cycles = self._cycles_for(photons=_MOST_CLOCKS_A_FRAME, ticks_apart=self._design.lanes)
            yield from self._frame(self._noise(0.9), dead_ticks=0, cycles=cycles, stages=1, reward=0, gated=0)

    def case_reset_at_every_phase(self) -> Iterator[Drive]:
        """Of a frame's start, of an update and of any check. What a reset misses shows in the next frame."""
        design = self._design
        clocks = design.ticks // design.lanes + 3 * design.update_interval_clocks + 12
        clocks += design.bins * design.window.checks
        for last in self._random.sample(range(1, clocks), min(clocks - 1, _MOST_CLOCKS_A_FRAME // clocks)):
            drives = self._frame(self._noise(0.5), cycles=2)
            for _, drive in zip(range(last), drives, strict=False):
                yield drive
            yield drive._replace(reset=True)
            yield from (Drive(self._settings, self._idle_inputs()) for _ in range(last % 4))
        yield from self._frame(self._noise(0.1), cycles=2)

    def _cycles_for(self, photons: int, ticks_apart: int) -> int:
        """Enough for so many detections, unless that would take too many clocks."""
        ticks = min(photons * ticks_apart, _MOST_CLOCKS_A_FRAME * self._design.lanes)
        return min(max(ticks // self._design.ticks, 4), (1 << self._design.cycle_bits) - 1)

    def _wandering(self, first_tick: int) -> Light:
        ticks, where = self._design.ticks, [first_tick] * self._pixels

        def light(pixel: int, time: int) -> bool:
            # Now and then it jumps away and back, so that the gaps pass through every width.
            if time % ticks == 0 and self._random.random() < 0.05:
                jump = self._random.choice([0, 0, 0, 1, -1, 2, -2, ticks // 3, -ticks // 3])
                where[pixel] = min(max(first_tick + jump, 0), ticks - 1)
            return time % ticks == where[pixel] or self._random.random() < 0.03 / ticks

        return light

    def _noise(self, probability: float) -> Light:
        return lambda pixel, time: self._random.random() < probability

    def _frame(
        self, light: Light, *, read: bool = True, hold_start: bool = False, stall: float = 0.0, **changes: int
    ) -> Iterator[Drive]:
        """One frame. Inputs that should be ignored meanwhile carry noise."""
        settings, lanes = replace(self._settings, **changes), self._design.lanes
        settings = replace(
            settings, dead_ticks=min(settings.dead_ticks, (1 << self._design.dead_time_bits) - 1)
        )
        yield Drive(settings, self._idle_inputs()._replace(start=1))
        time = 0
        while self._model.outputs().busy:
            inputs = self._idle_inputs()._replace(start=int(hold_start or self._random.random() < 0.02))
            if self._model.outputs().sampling:
                inputs = inputs._replace(cancel=0, advance=int(self._random.random() >= stall))
                if inputs.advance:
                    bits = (
                        light(pixel, time + lane) for pixel in range(self._pixels) for lane in range(lanes)
                    )
                    inputs = inputs._replace(arrivals=sum(bit << index for index, bit in enumerate(bits)))
                    time += lanes
            yield Drive(settings, inputs)
        if read:
            yield from self._read_out(settings)

    def _cancelled_frame(self, from_clock: int, light: Light, **changes: Any) -> Iterator[Drive]:
        for clock, drive in enumerate(self._frame(light, read=False, **changes)):
            yield drive._replace(inputs=drive.inputs._replace(cancel=int(clock >= from_clock)))

    def _read_out(self, settings: RunSettings) -> Iterator[Drive]:
        for pixel in range(self._pixels):
            for binner in range(self._design.binners):
                yield Drive(settings, self._idle_inputs()._replace(read_pixel=pixel, read_binner=binner))
        for _ in range(READ_LATENCY_CLOCKS):
            yield Drive(settings, self._idle_inputs())

    def _idle_inputs(self) -> Inputs:
        bits = self._random.getrandbits
        return Inputs(
            start=0,
            cancel=bits(1),
            advance=bits(1),
            arrivals=bits(self._pixels * self._design.lanes),
            read_pixel=bits(max((self._pixels - 1).bit_length(), 1)),
            read_binner=bits(self._design.binners.bit_length()),
        )
