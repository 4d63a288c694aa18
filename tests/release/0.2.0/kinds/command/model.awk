# A stand-in for your program, in a language that needs no compiler. Log income is a persistent AR(1) plus noise.
BEGIN { FS = "," }
NR == 2 {  # below the header: the parameters in the order of conf/model/mine.yaml, then the seed
    persistence = $1; shock_sd = $2; noise_sd = $3
    persistent = shock_sd^2 / (1 - persistence^2)
    variance = persistent + noise_sd^2
    share = persistent / variance
    print "variance,autocorr_1,autocorr_2,autocorr_4,variance_of_growth" > moments
    printf "%.17g,%.17g,%.17g,%.17g,%.17g\n", variance, share * persistence, share * persistence^2,
        share * persistence^4, 2 * (variance - persistent * persistence) > moments
}
