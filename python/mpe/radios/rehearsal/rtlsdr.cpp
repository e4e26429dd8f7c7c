// A librtlsdr for the real SoapyRTLSDR. GR_MPE_DONGLES lists the dongles' serials, with commas between.
#include <fcntl.h>
#include <rtl-sdr.h>
#include <sys/file.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstring>
#include <sstream>

#include "air.hpp"

struct rtlsdr_dev {
    std::string serial;
    int claim;
    uint32_t rate = 2048000, frequency = 100000000, bandwidth = 0;
    int gain = 0;  // in tenths of a dB
    std::atomic<bool> cancelled{false};
};

namespace {

constexpr double OPENING_SECONDS = 0.1;
constexpr uint32_t LOSSLESS_RATE = 2400000;
constexpr float DC_SPIKE = 0.4f;
constexpr int NO_DEVICE = -4, BUSY = -6;  // libusb's codes

std::vector<std::string> serials() {
    const char* list = getenv("GR_MPE_DONGLES");
    std::istringstream text(list ? list : "");
    std::vector<std::string> found;
    for (std::string serial; std::getline(text, serial, ',');) found.push_back(serial);
    return found;
}

unsigned char quantised(float value) { return std::clamp(int(value * 128 + 127.9f), 0, 255); }

}  // namespace

uint32_t rtlsdr_get_device_count() { return serials().size(); }
const char* rtlsdr_get_device_name(uint32_t) { return "gr-mpe test dongle"; }

int rtlsdr_get_device_usb_strings(uint32_t index, char* maker, char* product, char* serial) {
    if (index >= serials().size() || air::is_unplugged(serials()[index])) return NO_DEVICE;
    if (maker) strcpy(maker, "gr-mpe");
    if (product) strcpy(product, "test dongle");
    if (serial) strcpy(serial, serials()[index].substr(0, 255).c_str());
    return 0;
}

int rtlsdr_get_index_by_serial(const char* serial) {
    const auto all = serials();
    const auto found = std::find(all.begin(), all.end(), serial);
    return found == all.end() ? -3 : found - all.begin();
}

// As over USB, opening is slow, and fails while another has the dongle open.
int rtlsdr_open(rtlsdr_dev_t** dongle, uint32_t index) {
    if (rtlsdr_get_device_usb_strings(index, nullptr, nullptr, nullptr)) return NO_DEVICE;
    const std::string path = air::folder() + "/dongle-" + std::to_string(index);
    const int claim = open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (flock(claim, LOCK_EX | LOCK_NB)) {
        close(claim);
        return BUSY;
    }
    air::sleep_until(air::now() + OPENING_SECONDS);
    *dongle = new rtlsdr_dev{serials()[index], claim};
    return 0;
}

int rtlsdr_close(rtlsdr_dev_t* dongle) {
    close(dongle->claim);
    delete dongle;
    return 0;
}

int rtlsdr_set_sample_rate(rtlsdr_dev_t* dongle, uint32_t rate) {
    if (rate <= 225000 || rate > 3200000 || (rate > 300000 && rate <= 900000)) return -EINVAL;
    dongle->rate = rate;
    return 0;
}

int rtlsdr_get_tuner_gains(rtlsdr_dev_t*, int* gains) {
    const int steps[] = {0, 87, 197, 297, 402, 496};
    if (gains) std::copy(std::begin(steps), std::end(steps), gains);
    return std::size(steps);
}

int rtlsdr_set_center_freq(rtlsdr_dev_t* dongle, uint32_t frequency) {
    dongle->frequency = frequency;
    return 0;
}

int rtlsdr_set_tuner_gain(rtlsdr_dev_t* dongle, int gain) {
    dongle->gain = gain;
    return 0;
}

int rtlsdr_set_tuner_bandwidth(rtlsdr_dev_t* dongle, uint32_t bandwidth) {
    dongle->bandwidth = bandwidth;
    return 0;
}

int rtlsdr_reset_buffer(rtlsdr_dev_t* dongle) {
    dongle->cancelled = false;
    return 0;
}

int rtlsdr_cancel_async(rtlsdr_dev_t* dongle) {
    dongle->cancelled = true;
    return 0;
}

// Samples that are not fetched in time are lost without a word, and so are some past 2.4 MS/s.
int rtlsdr_read_async(rtlsdr_dev_t* dongle, rtlsdr_read_async_cb_t deliver, void* context, uint32_t, uint32_t bytes) {
    air::Listener listener(dongle->serial);
    std::vector<air::Sample> samples(bytes / 2);
    std::vector<unsigned char> buffer(bytes);
    int64_t next = 0;
    while (!dongle->cancelled) {
        if (air::is_unplugged(dongle->serial)) return NO_DEVICE;
        const double rate = dongle->rate;
        if (std::abs(air::now() - next / rate) > 0.5) next = air::now() * rate;
        air::sleep_until((next + samples.size()) / rate);
        listener.hear(samples.data(), next, samples.size(), rate, dongle->frequency, dongle->gain / 10.0);
        for (size_t n = 0; n < samples.size(); n++) {
            buffer[2 * n] = quantised(samples[n].real() + DC_SPIKE);
            buffer[2 * n + 1] = quantised(samples[n].imag());
        }
        deliver(buffer.data(), bytes, context);
        next += samples.size() + (rate > LOSSLESS_RATE ? 100 : 0);
    }
    return 0;
}

uint32_t rtlsdr_get_sample_rate(rtlsdr_dev_t* dongle) { return dongle->rate; }
uint32_t rtlsdr_get_center_freq(rtlsdr_dev_t* dongle) { return dongle->frequency; }
int rtlsdr_get_tuner_gain(rtlsdr_dev_t* dongle) { return dongle->gain; }
rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev_t*) { return RTLSDR_TUNER_R820T; }

// What SoapyRTLSDR links to, but has no effect on this air.
int rtlsdr_get_freq_correction(rtlsdr_dev_t*) { return 0; }
int rtlsdr_set_freq_correction(rtlsdr_dev_t*, int) { return 0; }
int rtlsdr_set_agc_mode(rtlsdr_dev_t*, int) { return 0; }
int rtlsdr_set_bias_tee(rtlsdr_dev_t*, int) { return 0; }
int rtlsdr_set_direct_sampling(rtlsdr_dev_t*, int) { return 0; }
int rtlsdr_set_offset_tuning(rtlsdr_dev_t*, int) { return 0; }
int rtlsdr_set_testmode(rtlsdr_dev_t*, int) { return 0; }
int rtlsdr_set_tuner_gain_mode(rtlsdr_dev_t*, int) { return 0; }
int rtlsdr_set_tuner_if_gain(rtlsdr_dev_t*, int, int) { return 0; }
