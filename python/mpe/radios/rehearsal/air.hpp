// The air that the test devices share: a ring in a file, indexed by the monotonic clock.
#pragma once
#include <complex>
#include <cstdint>
#include <string>
#include <vector>

namespace air {

using Sample = std::complex<float>;
constexpr int ANTENNAS = 4;

// What is being radiated. lab.py reads it from the start of the file.
struct Emission {
    double rate;
    double carrier[ANTENNAS];
    double gain[ANTENNAS];  // in dB below the transmitter's highest
    int64_t antennas;
    int64_t samples;  // sent so far, on each antenna
    double until;     // the end of the latest, on the monotonic clock
};

double now();
void sleep_until(double time);
std::string folder();
bool is_unplugged(const std::string& serial);
Emission& emission();
void radiate(int antenna, int64_t first, const Sample* samples, size_t count);

// One receiver, with a flat channel and a carrier offset that follow from its serial's last digit.
class Listener {
public:
    explicit Listener(const std::string& serial);
    // Samples count from the monotonic clock's zero.
    void hear(Sample* out, int64_t first, size_t count, double rate, double frequency, double gain_db);

private:
    void add_signal(Sample* out, int64_t first, size_t count, double rate, double offset, const Emission& sent);
    int _place;
    uint64_t _random;
    std::vector<Sample> _noise, _mixed;
    std::vector<float> _filters;
};

}  // namespace air
