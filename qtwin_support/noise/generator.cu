// generator.py on the GPU: the same deviates at the same addresses.

typedef long long Index;
typedef unsigned long long Word;

// Two rows of out (2 pairs, realisations) for each task. address: first realisation, stream (2), key (2).
extern "C" __global__ void normals(Index tasks, Index realisations, const Index* address, double* out) {
    const Word low = 0xFFFFFFFFull;
    Index threads = (Index)gridDim.x * blockDim.x;
    for (Index task = (Index)blockIdx.x * blockDim.x + threadIdx.x; task < tasks; task += threads) {
        Index pair = task / realisations, lane = task % realisations;
        Word a = pair, b = address[0] + lane, c = address[1], d = address[2], key = address[3], second_key = address[4];
        for (int round = 0; round < 10; round++) {
            Word first = 0xD2511F53ull * (a & low), second = 0xCD9E8D57ull * (c & low);
            a = (second >> 32) ^ b ^ key;
            b = second & low;
            c = (first >> 32) ^ d ^ second_key;
            d = first & low;
            key = (key + 0x9E3779B9ull) & low;
            second_key = (second_key + 0xBB67AE85ull) & low;
        }
        double u = ldexp((double)((a << 20) | (b >> 12)) + 0.5, -52);
        double v = ldexp((double)((c << 20) | (d >> 12)) + 0.5, -51) - 1;
        double radius = copysign(sqrt(-2 * log(u)), v), angle = 3.14159265358979323846 * (fabs(v) - 0.5);
        out[2 * pair * realisations + lane] = radius * cos(angle);
        out[(2 * pair + 1) * realisations + lane] = radius * sin(angle);
    }
}

extern "C" __global__ void recurse(Index realisations, Index rows, double memory, double gain, double* x) {
    Index threads = (Index)gridDim.x * blockDim.x;
    for (Index lane = (Index)blockIdx.x * blockDim.x + threadIdx.x; lane < realisations; lane += threads) {
        for (Index k = realisations + lane; k < rows * realisations; k += realisations) {
            x[k] = memory * x[k - realisations] + gain * x[k];
        }
    }
}
