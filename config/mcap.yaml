# How `record:=` stores a bag. It is smaller than under the preset zstd_fast, and keeps its checksums.
compression: Zstd
compressionLevel: Default
# Bytes that are compressed together, and that a power cut can lose.
chunkSize: 4194304
