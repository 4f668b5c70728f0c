cmake_minimum_required(VERSION 3.13)
project(ppm_modem C)

add_library(ppm_modem STATIC
    src/ppm_send.c src/ppm_tables.c src/ppm_receive.c src/ppm_reader.c src/ppm_repair.c
    src/ppm_gather.c src/core/sync.c src/core/hunt.c src/core/window.c)
target_include_directories(ppm_modem PUBLIC src)
target_compile_features(ppm_modem PRIVATE c_std_11)
