// One 802.11g access point and its stations in ns-3, in real time. air.py builds and starts it.
//
//     air MULTICAST_MBITS HOLD_SECONDS FARTHEST_METRES SEED PORT=MAC...
//
// Each PORT is an interface that leads to a host with the address MAC. The first host is wired to the
// access point, and each of the others is a station. Ten times a second it prints the monotonic clock,
// how far it is behind, and the seconds of air that video, reports and beacons have taken.

#include "ns3/core-module.h"
#include "ns3/mobility-module.h"
#include "ns3/network-module.h"
#include "ns3/propagation-module.h"
#include "ns3/wifi-module.h"

#include <arpa/inet.h>
#include <chrono>
#include <linux/if_ether.h>
#include <net/if.h>
#include <netpacket/packet.h>
#include <poll.h>
#include <sys/socket.h>
#include <thread>
#undef PACKET_OTHERHOST  // ns-3 has its own.

using namespace ns3;

namespace {

using Frame = std::vector<uint8_t>;
enum Use { VIDEO, REPORTS, BEACONS, USES };

constexpr double NEAREST_METRES = 5, GOLDEN_ANGLE = 2.39996;
// With short slots. A frame also takes the wait before it: DIFS and the mean first backoff, or SIFS.
constexpr double CONTENTION_SECONDS = 28e-6 + 7.5 * 9e-6, SIFS_SECONDS = 10e-6;

struct Host {
    int socket;
    Mac48Address wired;
    Ptr<WifiNetDevice> device;

    Mac48Address Radio() const { return Mac48Address::ConvertFrom(device->GetAddress()); }
};

std::vector<Host> hosts;
double airtime[USES], holdSeconds;

double Clock() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

Mac48Address OnAir(Mac48Address address) {
    for (const Host& host : hosts)
        if (host.wired == address) return host.Radio();
    return address;
}

Mac48Address OnWire(Mac48Address address) {
    for (const Host& host : hosts)
        if (host.Radio() == address) return host.wired;
    return address;
}

void Transmit(size_t host, Frame frame) {
    Mac48Address to;
    to.CopyFrom(frame.data());
    auto packet = Create<Packet>(frame.data() + ETH_HLEN, frame.size() - ETH_HLEN);
    hosts[host].device->Send(packet, OnAir(to), ETH_P_IP);
}

// ns-3 has no DTIM buffer, so the access point's multicast waits here.
void Enqueue(size_t host, Frame frame) {
    Time wait, period = Seconds(holdSeconds);
    if (host == 0 && frame[0] & 1 && holdSeconds > 0) wait = period - Simulator::Now() % period;
    Simulator::Schedule(wait, &Transmit, host, frame);
}

bool Deliver(size_t host, Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t type, const Address& from,
             const Address& to, NetDevice::PacketType kind) {
    Mac48Address source = OnWire(Mac48Address::ConvertFrom(from));
    if (kind == NetDevice::PACKET_OTHERHOST || source == hosts[host].wired) return true;
    Frame frame(ETH_HLEN + packet->GetSize());
    OnWire(Mac48Address::ConvertFrom(to)).CopyTo(&frame[0]);
    source.CopyTo(&frame[ETH_ALEN]);
    frame[12] = type >> 8, frame[13] = type;
    packet->CopyData(&frame[ETH_HLEN], packet->GetSize());
    return send(hosts[host].socket, frame.data(), frame.size(), 0) > 0;
}

void ReadHosts() {
    std::vector<pollfd> waits;
    for (const Host& host : hosts) waits.push_back({host.socket, POLLIN, 0});
    while (poll(waits.data(), waits.size(), -1) >= 0) {
        for (size_t host = 0; host < hosts.size(); host++) {
            Frame frame(ETH_FRAME_LEN);
            ssize_t size = waits[host].revents ? recv(waits[host].fd, frame.data(), frame.size(), 0) : 0;
            if (size <= ETH_HLEN) continue;
            // A veth leaves UDP's checksum unfinished. Zero means that there is none.
            uint8_t* ip = &frame[ETH_HLEN];
            bool isFirstFragment = !(ip[6] & 0x1f) && !ip[7];
            if (ip[9] == IPPROTO_UDP && isFirstFragment) std::fill_n(ip + 4 * (ip[0] & 15) + 6, 2, 0);
            frame.resize(size);
            Simulator::ScheduleWithContext(host, Time(0), &Enqueue, host, frame);
        }
    }
}

// An ACK counts with what it answers, and a station's multicast still counts as its own when it is relayed.
void CountAir(size_t host, WifiConstPsduMap psdus, WifiTxVector vector, double) {
    const WifiMacHeader& header = psdus.begin()->second->GetHeader(0);
    bool isVideo = header.IsAck() ? host != 0 : host == 0 && header.GetAddr3() == hosts[0].Radio();
    airtime[header.IsMgt() ? BEACONS : isVideo ? VIDEO : REPORTS] +=
        WifiPhy::CalculateTxDuration(psdus, vector, WIFI_PHY_BAND_2_4GHZ).GetSeconds() +
        (header.IsAck() ? SIFS_SECONDS : CONTENTION_SECONDS);
}

void Print() {
    static const double start = Clock();
    double now = Clock(), behind = now - start - Simulator::Now().GetSeconds();
    printf("%f %f %f %f %f\n", now, behind, airtime[VIDEO], airtime[REPORTS], airtime[BEACONS]);
    fflush(stdout);
    Simulator::Schedule(MilliSeconds(100), &Print);
}

int Open(const std::string& port) {
    int opened = socket(AF_PACKET, SOCK_RAW, 0), room = 4 << 20;
    sockaddr_ll address{AF_PACKET, htons(ETH_P_IP), int(if_nametoindex(port.c_str()))};
    NS_ABORT_MSG_IF(!address.sll_ifindex || bind(opened, (sockaddr*)&address, sizeof address), "cannot open " << port);
    setsockopt(opened, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof room);
    return opened;
}

// Indoors: the path loss has an exponent of 3, and each frame fades on its own, by Rayleigh's law.
YansWifiPhyHelper Radio() {
    YansWifiChannelHelper channel;
    channel.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
    channel.AddPropagationLoss("ns3::LogDistancePropagationLossModel", "Exponent", DoubleValue(3),
                               "ReferenceLoss", DoubleValue(40.05));
    DoubleValue rayleigh(1);
    channel.AddPropagationLoss("ns3::NakagamiPropagationLossModel", "m0", rayleigh, "m1", rayleigh, "m2", rayleigh);
    YansWifiPhyHelper radio;
    radio.SetChannel(channel.Create());
    radio.Set("ChannelSettings", StringValue("{1, 20, BAND_2_4GHZ, 0}"));
    radio.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(-94));
    return radio;
}

}  // namespace

int main(int count, char** words) {
    NS_ABORT_MSG_IF(count < 7, "usage: air MULTICAST_MBITS HOLD_SECONDS FARTHEST_METRES SEED PORT=MAC...");
    std::string mbits = words[1];
    holdSeconds = std::stod(words[2]);
    double farthest = std::stod(words[3]);
    RngSeedManager::SetRun(std::stoi(words[4]));
    std::vector<std::string> ports(words + 5, words + count);

    GlobalValue::Bind("SimulatorImplementationType", StringValue("ns3::RealtimeSimulatorImpl"));
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211g);
    std::string mode = (std::stoi(mbits) < 6 ? "DsssRate" : "ErpOfdmRate") + mbits + "Mbps";
    wifi.SetRemoteStationManager("ns3::MinstrelWifiManager", "NonUnicastMode", StringValue(mode));
    YansWifiPhyHelper radio = Radio();

    for (size_t host = 0; host < ports.size(); host++) {
        WifiMacHelper mac;
        if (host == 0) mac.SetType("ns3::ApWifiMac");
        else mac.SetType("ns3::StaWifiMac", "MaxMissedBeacons", UintegerValue(1000));
        double along = (host - 1.0) / std::max<size_t>(ports.size() - 2, 1);
        double metres = host ? NEAREST_METRES + along * (farthest - NEAREST_METRES) : 0;
        auto place = CreateObject<ConstantPositionMobilityModel>();
        place->SetPosition({metres * cos(GOLDEN_ANGLE * host), metres * sin(GOLDEN_ANGLE * host), 0});
        auto node = CreateObject<Node>();
        node->AggregateObject(place);

        auto device = DynamicCast<WifiNetDevice>(wifi.Install(radio, mac, node).Get(0));
        device->SetPromiscReceiveCallback(MakeBoundCallback(&Deliver, host));
        device->GetPhy()->TraceConnectWithoutContext("PhyTxPsduBegin", MakeBoundCallback(&CountAir, host));
        size_t equals = ports[host].find('=');
        hosts.push_back({Open(ports[host].substr(0, equals)), ports[host].substr(equals + 1).c_str(), device});
    }
    Simulator::ScheduleNow(&Print);
    Simulator::ScheduleNow([] { std::thread(ReadHosts).detach(); });
    Simulator::Run();
}
