FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 900 chatauth \
    && install -d -o chatauth -m 0700 /var/lib/chatauth
COPY --from=build /source/target/release/chatauth /usr/bin/chatauth
USER 900
VOLUME /var/lib/chatauth
# Beyond loopback, every chat server needs a consumer's key.
ENV CHATAUTH_LISTEN=0.0.0.0:5000 CHATAUTH_STORE__PATH=/var/lib/chatauth
# 5080 is for the console, which is off until you give it a base_url: see docs/console.md.
EXPOSE 5000 5080
ENTRYPOINT ["chatauth"]
