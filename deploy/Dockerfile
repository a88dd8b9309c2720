# From the repository's root: docker build -f deploy/Dockerfile -t vast .
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked -p vast-cli

FROM debian:bookworm-slim
# For health checks, and for vast-node-address.
RUN apt-get update \
    && apt-get install -y --no-install-recommends curl jq \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /source/target/release/vast /usr/local/bin/vast
COPY deploy/vast-node-address /usr/local/bin/vast-node-address
USER 65532:65532
EXPOSE 4433/udp 4434/udp 4480/tcp
ENTRYPOINT ["vast"]
