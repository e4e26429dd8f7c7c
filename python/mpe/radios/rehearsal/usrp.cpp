// A UHD module with a B210 and X310s, under the real multi_usrp. It answers type=rehearsal, with these arguments:
//   product=B210|X310, boards=N, serial=TEXT, master_clock_rate, dboard_clock_rate, and missing=pps|10mhz for a cable.
// Clocks and tuning follow UHD's b200_impl.cpp and b200_io_impl.cpp. What the hardware itself does is inferred.
#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <condition_variable>
#include <deque>
#include <mutex>

#include "air.hpp"

namespace {

using namespace uhd;
using Event = async_metadata_t;
using Names = std::vector<std::string>;
constexpr size_t PACKET = 2040;
constexpr double B210_TOP_CLOCK = 61.44e6;
constexpr double AMPLIFIER_SECONDS = 20e-6;  // of each burst, in which it is still off

struct Chain {
    double lo = 1e9, shift = 0, gain = 0, bandwidth = 56e6;
    bool tuned_on_time = false;
};

// The state of all the boards that were opened together.
struct Hardware {
    bool is_b210;
    std::string serial, missing;
    double clock, dboard_clock, top_gain, rate = 1e6;
    bool automatic_clock, set_on_pps = false, command_is_timed = false;
    Chain tx[air::ANTENNAS], rx[air::ANTENNAS];

    void check_cable() const {
        if (air::is_unplugged(serial)) throw io_error("the device does not answer");
    }

    double wrapped(double shift) const { return std::remainder(shift, clock); }

    // The monotonic clock's reading when the radio's showed 0. Pulses come on its whole seconds.
    double zero() {
        if (air::now() >= _edge) _zero = _zero_after_edge.load();
        return _zero;
    }

    double time() { return air::now() - zero(); }

    void set_time(double time) {
        _edge = INFINITY;
        _zero = air::now() - time;
        set_on_pps = false;
    }

    void set_time_next_pps(double time) {
        zero();
        const double edge = std::floor(air::now()) + 1;
        _edge = INFINITY;
        _zero_after_edge = edge - time;
        _edge = edge;
        set_on_pps = true;
    }

    double last_pps() { return missing == "pps" ? 0 : std::floor(air::now()) - zero(); }

    void resynchronise() {
        if (!set_on_pps) return;
        const double last = last_pps();
        air::sleep_until(std::floor(air::now()) + 1.001);
        set_time_next_pps(last + 2);
    }

    // The counter keeps its ticks, so the time is scaled.
    void set_clock(double wanted) {
        if (!is_b210 || wanted == clock) return;
        _zero = air::now() - time() * clock / wanted;
        _edge = INFINITY;
        clock = wanted;
        rate = nearest_rate(rate);
        resynchronise();
    }

    double nearest_rate(double wanted) const { return clock / std::clamp(std::round(clock / wanted), 1.0, 1024.0); }

    void pick_clock(double wanted, size_t channels) {
        if (!automatic_clock) return;
        if (wanted > B210_TOP_CLOCK / channels) throw value_error("the sampling rate exceeds the maximum tick rate");
        const int multiple = 1 << int(std::log2(B210_TOP_CLOCK / channels / wanted));
        set_clock(wanted * (multiple == 2 ? 1 : multiple));
    }

    void report(Event::event_code_t code, size_t channels) {
        std::lock_guard<std::mutex> lock(_mutex);
        for (size_t channel = 0; channel < channels && _events.size() < 1000; channel++) {
            Event event{};
            event.channel = channel;
            event.has_time_spec = true;
            event.time_spec = time();
            event.event_code = code;
            _events.push_back(event);
        }
        _reported.notify_one();
    }

    bool next_event(Event& event, double timeout) {
        std::unique_lock<std::mutex> lock(_mutex);
        if (!_reported.wait_for(lock, std::chrono::duration<double>(timeout), [&] { return !_events.empty(); }))
            return false;
        event = _events.front();
        _events.pop_front();
        return true;
    }

private:
    std::atomic<double> _zero{air::now()}, _zero_after_edge{0}, _edge{INFINITY};
    std::mutex _mutex;
    std::condition_variable _reported;
    std::deque<Event> _events;
};

class Transmitter : public tx_streamer {
public:
    Transmitter(std::shared_ptr<Hardware> radio, size_t channels) : _radio(radio), _channels(channels) {}
    size_t get_num_channels() const override { return _channels; }
    size_t get_max_num_samps() const override { return PACKET; }
    bool recv_async_msg(Event& event, double timeout) override { return _radio->next_event(event, timeout); }

    size_t send(const buffs_type& buffers, size_t count, const tx_metadata_t& about, double timeout) override {
        _radio->check_cable();
        const double rate = _radio->rate;
        const double queue = _radio->is_b210 ? 29000 : 131072;
        const double deadline = air::now() + timeout;
        const int64_t stamp = std::llround((about.time_spec.get_real_secs() + _radio->zero()) * rate);
        for (size_t done = 0; done < count; done += PACKET) {
            const size_t size = std::min(PACKET, count - done);
            const int64_t present = air::now() * rate;
            if (_in_burst && _next < present) {
                _radio->report(Event::EVENT_CODE_UNDERFLOW, _channels);
                _in_burst = false;
            }
            const int64_t first = about.has_time_spec ? stamp + done : _in_burst ? _next : present + rate / 1000;
            if (first < std::max(present, _next - 1)) {
                _radio->report(Event::EVENT_CODE_TIME_ERROR, _channels);
                continue;
            }
            const double room_at = (first + size - queue) / rate;
            air::sleep_until(std::min(room_at, deadline));
            if (room_at > deadline) return done;
            if (!_in_burst) _amplifier_on = first + AMPLIFIER_SECONDS * rate;
            radiate(buffers, done, first, size);
            _next = first + size;
            _in_burst = true;
        }
        if (about.end_of_burst) _in_burst = false;
        return count;
    }

private:
    void radiate(const buffs_type& buffers, size_t done, int64_t first, size_t size) {
        air::Emission& emission = air::emission();
        const size_t lost = std::clamp<int64_t>(_amplifier_on - first, 0, size);
        for (size_t channel = 0; channel < _channels; channel++) {
            const Chain& chain = _radio->tx[channel];
            emission.carrier[channel] = chain.lo + _radio->wrapped(chain.shift);
            emission.gain[channel] = chain.gain - _radio->top_gain;
            const auto* samples = static_cast<const air::Sample*>(buffers[channel]) + done;
            air::radiate(channel, first + lost, samples + lost, size - lost);
        }
        emission.rate = _radio->rate;
        emission.antennas = _channels;
        emission.samples += size;
        emission.until = (first + size) / _radio->rate;
    }

    std::shared_ptr<Hardware> _radio;
    size_t _channels;
    int64_t _next = 0, _amplifier_on = 0;
    bool _in_burst = false;
};

class Receiver : public rx_streamer {
public:
    explicit Receiver(std::shared_ptr<Hardware> radio) : _radio(radio), _listener(radio->serial) {}
    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return PACKET; }

    void issue_stream_cmd(const stream_cmd_t& command) override {
        _next = air::now() * _radio->rate;
        _streaming = command.stream_mode != stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS;
    }

    size_t recv(const buffs_type& buffers, size_t room, rx_metadata_t& about, double timeout, bool) override {
        const double rate = _radio->rate;
        about.reset();
        if (!_streaming || air::is_unplugged(_radio->serial)) {
            air::sleep_until(air::now() + timeout);
            about.error_code = rx_metadata_t::ERROR_CODE_TIMEOUT;
            return 0;
        }
        if (air::now() - _next / rate > 0.25) {
            _next = air::now() * rate;
            about.error_code = rx_metadata_t::ERROR_CODE_OVERFLOW;
            return 0;
        }
        const size_t count = std::min(room, PACKET);
        const Chain& chain = _radio->rx[0];
        air::sleep_until((_next + count) / rate);
        const double frequency = chain.lo - _radio->wrapped(chain.shift);
        _listener.hear(static_cast<air::Sample*>(buffers[0]), _next, count, rate, frequency, chain.gain);
        about.has_time_spec = true;
        about.time_spec = _next / rate - _radio->zero();
        _next += count;
        return count;
    }

private:
    std::shared_ptr<Hardware> _radio;
    air::Listener _listener;
    int64_t _next = 0;
    std::atomic<bool> _streaming{false};
};

class Usrp : public device {
public:
    explicit Usrp(const device_addr_t& arguments) {
        const std::string product = arguments.get("product", "B210");
        Hardware& radio = *_radio;
        radio.is_b210 = product[0] == 'B';
        radio.serial = arguments["serial"];
        radio.missing = arguments.get("missing", "");
        radio.clock = std::stod(arguments.get("master_clock_rate", radio.is_b210 ? "16e6" : "200e6"));
        radio.dboard_clock = std::stod(arguments.get("dboard_clock_rate", "50e6"));
        radio.automatic_clock = radio.is_b210 && !arguments.has_key("master_clock_rate");
        radio.top_gain = radio.is_b210 ? 89.75 : 31.5;
        _type = USRP;
        _tree = property_tree::make();
        constant<std::string>("/name", "gr-mpe test device");
        const int boards = radio.is_b210 ? 1 : std::clamp(std::stoi(arguments.get("boards", "1")), 1, 2);
        for (int board = 0; board < boards; board++) add_board(board, product);
    }

    rx_streamer::sptr get_rx_stream(const stream_args_t&) override { return std::make_shared<Receiver>(_radio); }

    tx_streamer::sptr get_tx_stream(const stream_args_t& arguments) override {
        const size_t channels = std::max<size_t>(arguments.channels.size(), 1);
        _radio->pick_clock(_radio->rate, channels);
        if (_radio->is_b210 && _radio->clock > B210_TOP_CLOCK / channels)
            throw value_error("the master clock rate exceeds the maximum for this many channels");
        if (_radio->is_b210 && channels == 2) _radio->resynchronise();
        return std::make_shared<Transmitter>(_radio, channels);
    }

    bool recv_async_msg(Event& event, double timeout) override { return _radio->next_event(event, timeout); }

private:
    template <class T>
    void constant(const fs_path& path, const T& value) {
        _tree->create<T>(path).set(value);
    }

    template <class T>
    void live(const fs_path& path, std::function<T()> get, std::function<void(const T&)> set = [](const T&) {}) {
        _tree->create<T>(path).set_publisher(get).add_coerced_subscriber(set);
    }

    // As in UHD, a value out of range is clipped in silence.
    void ranged(const fs_path& path, double& value, double low, double high, double step = 0) {
        constant(path / "range", meta_range_t(low, high, step));
        const auto set = [&value, low, high](double wanted) { value = std::clamp(wanted, low, high); };
        live<double>(path / "value", [&value] { return value; }, set);
    }

    void add_board(int board, const std::string& product) {
        Hardware* radio = _radio.get();
        const fs_path root = fs_path("/mboards") / board;
        usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = radio->serial;
        constant(root / "name", product);
        constant(root / "eeprom", eeprom);
        live<double>(root / "tick_rate", [=] { return radio->clock; }, [=](double rate) { radio->set_clock(rate); });
        live<bool>(
            root / "auto_tick_rate", [=] { return radio->automatic_clock; },
            [=](bool automatic) { radio->automatic_clock = automatic; });
        live<time_spec_t>(
            root / "time/now", [=] { return radio->check_cable(), radio->time(); },
            [=](const time_spec_t& time) { radio->set_time(time.get_real_secs()); });
        live<time_spec_t>(
            root / "time/pps", [=] { return radio->last_pps(); },
            [=](const time_spec_t& time) { radio->set_time_next_pps(time.get_real_secs()); });
        live<time_spec_t>(
            root / "time/cmd", [] { return 0.0; },
            [=](const time_spec_t& time) { radio->command_is_timed = time.get_real_secs() > radio->time(); });
        for (const std::string source : {"clock_source", "time_source"}) {
            constant<std::string>(root / source / "value", "internal");
            constant<Names>(root / source / "options", {"internal", "external", "gpsdo"});
        }
        live<sensor_value_t>(root / "sensors/ref_locked", [=] {
            return sensor_value_t("Ref", radio->missing != "10mhz", "locked", "unlocked");
        });
        for (const std::string way : {"tx", "rx"}) {
            const usrp::subdev_spec_t spec(radio->is_b210 ? "A:A A:B" : "A:0 B:0");
            constant(root / (way + "_subdev_spec"), spec);
            for (int slot = 0; slot < 2; slot++) {
                Chain& chain = (way == "tx" ? radio->tx : radio->rx)[2 * board + slot];
                const fs_path gains = root / (way + "_codecs") / spec[slot].db_name / "gains";
                if (!_tree->exists(gains)) constant(gains, 0);
                add_converter(root / (way + "_dsps") / slot, chain);
                const fs_path dboard = root / "dboards" / spec[slot].db_name;
                add_frontend(dboard / (way + "_frontends") / spec[slot].sd_name, chain, way == "tx");
            }
        }
    }

    void add_converter(const fs_path& root, Chain& chain) {
        Hardware* radio = _radio.get();
        live<meta_range_t>(root / "rate/range", [=] { return meta_range_t(radio->clock / 1024, radio->clock); });
        live<double>(root / "rate/value", [=] { return radio->rate; }, [=](double rate) {
            radio->pick_clock(rate, 1);
            radio->rate = radio->nearest_rate(rate);
        });
        live<meta_range_t>(root / "freq/range", [=] { return meta_range_t(-radio->clock / 2, radio->clock / 2); });
        live<double>(
            root / "freq/value", [radio, &chain] { return radio->wrapped(chain.shift); },
            [&chain](double shift) { chain.shift = shift; });
    }

    void add_frontend(const fs_path& root, Chain& chain, bool transmits) {
        Hardware* radio = _radio.get();
        const bool b210 = radio->is_b210;
        constant<std::string>(root / "name", b210 ? "AD9361" : "UBX");
        constant<std::string>(root / "antenna/value", "TX/RX");
        constant<Names>(root / "antenna/options", transmits ? Names{"TX/RX"} : Names{"TX/RX", "RX2"});
        constant(root / "sensors/lo_locked", sensor_value_t("LO", true, "locked", "unlocked"));
        ranged(root / "freq", chain.lo, b210 ? 50e6 : 10e6, 6e9);
        const double top_gain = b210 && !transmits ? 76 : radio->top_gain;
        ranged(root / "gains" / (b210 ? "PGA" : "PGA0"), chain.gain, 0, top_gain, b210 ? 0.25 : 0.5);
        if (!b210) chain.bandwidth = 160e6;
        ranged(root / "bandwidth", chain.bandwidth, b210 ? 200e3 : 160e6, b210 ? 56e6 : 160e6);
        _tree->access<double>(root / "freq/value").add_coerced_subscriber([radio, &chain](double) {
            chain.tuned_on_time = radio->command_is_timed;
        });
        // No real board has this sensor. It tells tests whether a UBX would repeat its phase.
        live<sensor_value_t>(root / "sensors/phase_repeats", [radio, &chain] {
            const bool repeats = chain.tuned_on_time && (chain.lo >= 1e9 || radio->dboard_clock == 20e6);
            return sensor_value_t("Phase", repeats, "repeats", "differs");
        });
    }

    std::shared_ptr<Hardware> _radio = std::make_shared<Hardware>();
};

device_addrs_t find(const device_addr_t& hint) {
    device_addr_t found = hint;
    found["serial"] = hint.get("serial", "0");
    if (hint.get("type", "") != "rehearsal" || air::is_unplugged(found["serial"])) return {};
    return {found};
}

}  // namespace

UHD_STATIC_BLOCK(register_rehearsal) {
    device::register_device(find, [](const device_addr_t& found) { return std::make_shared<Usrp>(found); }, device::USRP);
}
