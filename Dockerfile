# docs/operating.md says how to run this image.

FROM rust:1.95-bookworm AS build
WORKDIR /build
# mappings/ and fixtures/ are compiled into the binary, so the build needs them and the image does not.
COPY . .
RUN cargo build --release --locked --bin toxgrade

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin toxgrade \
    && install -d -m 700 -o toxgrade -g toxgrade /data
COPY --from=build /build/target/release/toxgrade /usr/local/bin/
COPY LICENSE NOTICE /usr/share/doc/toxgrade/
USER 10001
WORKDIR /data
VOLUME /data
ENV TOXGRADE_STATE=/data/toxgrade.db TOXGRADE_LISTEN=0.0.0.0:8780
EXPOSE 8780
ENTRYPOINT ["toxgrade"]
CMD ["serve", "--config", "/etc/toxgrade/toxgrade.toml"]
