#include "air.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <random>
#include <stdexcept>
#include <thread>

namespace air {
namespace {

constexpr int64_t BLOCK = 256, BLOCKS = 4096;
constexpr int TAPS = 24, PHASES = 256;  // of the interpolator
constexpr int NOISE_BITS = 16;
constexpr float NOISE = 0.002f;  // on each axis, after the receiver's gain

// A block that holds another number than the one asked for is silence.
struct Block {
    int64_t number;
    Sample samples[BLOCK];
};

struct File {
    Emission emission;
    Block rings[ANTENNAS][BLOCKS];
};

File& file() {
    static File* mapped = [] {
        const int descriptor = open((folder() + "/air").c_str(), O_RDWR | O_CREAT, 0600);
        if (descriptor < 0 || ftruncate(descriptor, sizeof(File))) throw std::runtime_error("cannot open the air");
        void* memory = mmap(nullptr, sizeof(File), PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
        close(descriptor);
        if (memory == MAP_FAILED) throw std::runtime_error("cannot map the air");
        return static_cast<File*>(memory);
    }();
    return *mapped;
}

Sample turned(double cycles) { return Sample(std::polar(1.0, 2 * M_PI * (cycles - std::floor(cycles)))); }

}  // namespace

double now() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }

void sleep_until(double time) { std::this_thread::sleep_for(std::chrono::duration<double>(time - now())); }

std::string folder() {
    const char* path = getenv("GR_MPE_LAB");
    if (!path) throw std::runtime_error("GR_MPE_LAB is not set: start this under `gr-mpe rehearse`");
    return path;
}

bool is_unplugged(const std::string& serial) { return access((folder() + "/unplugged-" + serial).c_str(), F_OK) == 0; }

Emission& emission() { return file().emission; }

void radiate(int antenna, int64_t first, const Sample* samples, size_t count) {
    for (int64_t n = first; n < first + int64_t(count); n++) {
        Block& block = file().rings[antenna][n / BLOCK % BLOCKS];
        if (block.number != n / BLOCK) {
            std::fill_n(block.samples, BLOCK, Sample());
            block.number = n / BLOCK;
        }
        block.samples[n % BLOCK] = samples[n - first];
    }
}

Listener::Listener(const std::string& serial) : _place(serial.empty() ? 0 : serial.back() % 16), _random(_place + 1) {
    std::mt19937 generator(_place);
    std::normal_distribution<float> normal(0, NOISE);
    for (int n = 0; n < 1 << NOISE_BITS; n++) _noise.emplace_back(normal(generator), normal(generator));
    for (int phase = 0; phase < PHASES; phase++) {
        for (int tap = 0; tap < TAPS; tap++) {
            const double x = M_PI * (tap - (TAPS / 2 - 1) - double(phase) / PHASES);
            const double hann = 0.5 + 0.5 * std::cos(2 * x / TAPS);
            _filters.push_back(x == 0 ? 1 : hann * std::sin(x) / x);
        }
    }
}

void Listener::add_signal(Sample* out, int64_t first, size_t count, double rate, double offset, const Emission& sent) {
    const double step = sent.rate / rate;
    const int64_t start = int64_t(first * step) - TAPS;  // the filter's delay keeps it from reading the future
    _mixed.assign(size_t(count * step) + TAPS + 2, Sample());
    for (int antenna = 0; antenna < sent.antennas; antenna++) {
        const double cycles = antenna * (0.23 * _place + 0.02 * _place * _place * antenna);
        const Sample channel = turned(cycles) * float(0.25 * std::pow(10, sent.gain[antenna] / 20));
        for (int64_t n = start; n < start + int64_t(_mixed.size()); n++) {
            const Block& block = file().rings[antenna][n / BLOCK % BLOCKS];
            if (block.number == n / BLOCK) _mixed[n - start] += channel * block.samples[n % BLOCK];
        }
    }
    const double fraction = first * step - (start + TAPS);
    const long double cycles = static_cast<long double>(first) * offset / rate;
    std::complex<double> carrier = turned(double(cycles - std::floor(cycles)));
    const std::complex<double> turn = std::polar(1.0, 2 * M_PI * offset / rate);
    for (size_t n = 0; n < count; n++, carrier *= turn) {
        const int64_t position = int64_t((fraction + n * step) * PHASES + 0.5);
        const float* filter = &_filters[position % PHASES * TAPS];
        const Sample* samples = &_mixed[position / PHASES];
        Sample sum;
        for (int tap = 0; tap < TAPS; tap++) sum += filter[tap] * samples[tap];
        out[n] = sum * Sample(carrier);
    }
}

void Listener::hear(Sample* out, int64_t first, size_t count, double rate, double frequency, double gain_db) {
    const Emission sent = emission();
    const double offset = sent.carrier[0] - frequency * (1 + 0.3e-6 * (_place - 2));
    std::fill_n(out, count, Sample());
    if (sent.rate > 0 && std::abs(offset) < rate / 2) add_signal(out, first, count, rate, offset, sent);
    const float gain = std::pow(10, gain_db / 20);
    for (size_t n = 0; n < count; n++) {
        _random = _random * 6364136223846793005ULL + 1442695040888963407ULL;
        const Sample sample = gain * out[n] + _noise[_random >> (64 - NOISE_BITS)];
        out[n] = {std::clamp(sample.real(), -1.0f, 1.0f), std::clamp(sample.imag(), -1.0f, 1.0f)};
    }
}

}  // namespace air
