// SPADs that see a scene, and the delay lines that their pulses run along. Times are in picoseconds.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <deque>
#include <functional>
#include <queue>
#include <random>
#include <vector>

class SpadLines {
 public:
  static constexpr int kPulseQuantiles = 1024;

  // All doubles, so that Python can hand it over as one array.
  struct World {
    double seed, clock, dead_time, output_width, laser_delay;
    // With a sync pin, the last channel is the sync's. A period of 0 is no laser at all.
    double has_sync, sync_width, laser_period, divider, jitter, wander, wander_period;
    double pulse_quantiles[kPulseQuantiles + 1];
    struct {
      double flight, signal, mean_background_gap, tap_arrival[TAPS];
    } channels[CHANNELS];
  };

  void set(const World &world) { world_ = world, lit_ = true; }

  // Light falls only during frames, each with a random stream of its own, so that no frame depends on how
  // long the host took before it.
  void before_clock(bool busy, bool laser, uint32_t *lines) {
    if (busy && !was_busy_) begin_frame();
    if (busy || was_busy_ || !frames_) std::fill(lines, lines + (TAPS * CHANNELS + 31) / 32, ~0u);
    lines[TAPS * CHANNELS / 32 - !(TAPS * CHANNELS % 32)] &= ~0u >> (32 - TAPS * CHANNELS % 32) % 32;
    was_busy_ = busy;
    if (!busy || !lit_) return;
    now_ += world_.clock;
    if (laser) fire(now_ + world_.laser_delay);
    if (world_.laser_period) run_free_laser();
    for (int channel = 0; channel < spads(); channel++) {
      detect(channel);
      draw(channel, world_.output_width, lines);
    }
    if (world_.has_sync) draw(CHANNELS - 1, world_.sync_width, lines);
  }

 private:
  static constexpr double kDisorder = 4000;  // of taps, at the most

  struct Spad {
    std::priority_queue<double, std::vector<double>, std::greater<>> returns;
    std::deque<double> pulses;
    double next_background = 0, armed_at = 0;
  };

  int spads() const { return CHANNELS - int(world_.has_sync); }
  double uniform() { return ((random_() >> 11) + 0.5) / 9007199254740992.0; }
  double exponential() { return -std::log(uniform()); }
  double normal() { return std::sqrt(2 * exponential()) * std::cos(2 * M_PI * uniform()); }

  void begin_frame() {
    std::seed_seq seed{uint32_t(world_.seed), ++frames_};
    random_.seed(seed);
    before_ += now_, now_ = 0;
    if (world_.laser_period) next_pulse_ = uniform() * world_.laser_period;
    for (int channel = 0; channel < CHANNELS; channel++) {
      spads_[channel] = Spad{};
      spads_[channel].next_background = exponential() * world_.channels[channel].mean_background_gap;
    }
  }

  void fire(double time) {
    for (int channel = 0; channel < spads(); channel++) {
      const auto &seen = world_.channels[channel];
      for (double sum = exponential(); sum < seen.signal; sum += exponential()) {
        const double place = uniform() * kPulseQuantiles, *at = world_.pulse_quantiles + int(place);
        const double within_pulse = at[0] + (place - int(place)) * (at[1] - at[0]);
        spads_[channel].returns.push(time + seen.flight + within_pulse);
      }
    }
  }

  // Pulses are made a clock ahead, so that none that jitters comes too late to be drawn.
  void run_free_laser() {
    while (next_pulse_ < now_ + world_.clock) {
      fire(next_pulse_);
      if (world_.divider && ++pulses_ % uint64_t(world_.divider) == 0)
        spads_[CHANNELS - 1].pulses.push_back(next_pulse_ + world_.jitter * normal());
      const double swing = std::sin(2 * M_PI * (before_ + next_pulse_) / world_.wander_period);
      next_pulse_ += world_.laser_period * (1 + world_.wander * swing);
    }
  }

  void detect(int channel) {
    Spad &spad = spads_[channel];
    for (;;) {
      const bool returned = !spad.returns.empty() && spad.returns.top() < spad.next_background;
      const double time = returned ? spad.returns.top() : spad.next_background;
      if (time > now_) return;
      if (returned) spad.returns.pop();
      else spad.next_background += exponential() * world_.channels[channel].mean_background_gap;
      if (time < spad.armed_at) continue;
      spad.armed_at = time + world_.dead_time;
      spad.pulses.push_back(time);
    }
  }

  void draw(int channel, double width, uint32_t *lines) {
    auto &pulses = spads_[channel].pulses;
    const double *arrival = world_.channels[channel].tap_arrival;
    while (!pulses.empty() && now_ - pulses.front() > arrival[TAPS - 1] + 2 * width) pulses.pop_front();
    for (const double start : pulses) {
      const double head = now_ - start, tail = head - width;
      if (head < arrival[0] - kDisorder || tail > arrival[TAPS - 1] + kDisorder) continue;
      for (int tap = 0, bit = channel * TAPS; tap < TAPS; tap++, bit++)
        lines[bit / 32] &= ~(uint32_t(arrival[tap] <= head && arrival[tap] > tail) << bit % 32);
    }
  }

  World world_{};
  Spad spads_[CHANNELS];
  std::mt19937_64 random_;
  double before_ = 0, now_ = 0, next_pulse_ = 0;
  uint64_t pulses_ = 0;
  uint32_t frames_ = 0;
  bool was_busy_ = false, lit_ = false;
};
