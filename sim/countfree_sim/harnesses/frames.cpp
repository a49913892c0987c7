// Runs whole frames through countfree_pixel, one pixel after another, with no Python in between.
#include <cstdint>

#include "Vtop.h"
#include "verilated.h"

namespace {

void clock(Vtop &top) {
  top.clk = 0;
  top.eval();
  top.clk = 1;
  top.eval();
}

}  // namespace

// `settings` follows SETTING_PORTS. Each row of `table` takes the count, the boundaries
// and the window's registers. FOCUS, SCOUTS, GATE and BOUNDED say which ports the design has.
extern "C" void run_frames(const uint32_t *settings, int64_t pixels, const int64_t *offsets,
                           const int64_t *word_index, const uint64_t *word_lanes, int binners,
                           int read_clocks, uint32_t *table) {
  VerilatedContext context;
  context.threads(1);
  Vtop top{&context};
  top.dead_ticks = *settings++;
  top.synchronous = *settings++;
  top.dither = *settings++;
  top.cycles = *settings++;
  top.laser_off = *settings++;
  top.stage_cycles = *settings++;
  top.stages = *settings++;
  top.doublings = *settings++;
  top.first_exponent = *settings++;
  top.most_halvings = *settings++;
#ifdef GATE
  top.gated = settings[0];
#endif
#ifdef SCOUTS
  top.reward = settings[1];
#endif
#ifdef BOUNDED
  top.gate_start = settings[2];
  top.gate_stop = settings[3];
#endif
  top.cancel = 0;
  top.advance = 1;
  top.rst = 1;
  clock(top);
  top.rst = 0;

  for (int64_t pixel = 0; pixel < pixels; pixel++) {
    top.start = 1;
    clock(top);
    top.start = 0;
    int64_t next = offsets[pixel];
    for (int64_t word = 0; !top.done; clock(top)) {
      const bool due = top.sampling && next < offsets[pixel + 1] && word_index[next] == word;
      top.arrivals = due ? word_lanes[next++] : 0;
      word += top.sampling;
    }
    for (int binner = 0; binner < binners; binner++) {
      top.read_binner = binner;
      for (int wait = 0; wait < read_clocks; wait++) clock(top);
      if (binner == 0) *table++ = top.detections;
      *table++ = top.boundary;
    }
#ifdef FOCUS
    *table++ = top.window_start;
    *table++ = top.lock_check;
#endif
#ifdef SCOUTS
    *table++ = top.score;
    *table++ = top.window_start;
    *table++ = top.window_cycle;
#endif
  }
  top.final();
}
