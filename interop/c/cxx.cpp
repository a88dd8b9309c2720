// The header works in C++.
#include <memory>
#include <vast.h>

int main() {
    VastClient *raw = nullptr;
    VastConnectOptions options;
    VAST_INIT(options);
    const VastResult result = vast_connect("stub", vast_xy(0, 0), &options, &raw);
    const std::unique_ptr<VastClient, decltype(&vast_client_free)> client(raw, vast_client_free);
    return result == VAST_ERROR_TICKET && vast_abi_version() == VAST_ABI_VERSION ? 0 : 1;
}
