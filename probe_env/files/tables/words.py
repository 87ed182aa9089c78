"""The words that tables use for things other than observations, in lower case."""


def _listed(words: str) -> frozenset[str]:
    return frozenset(word.strip() for word in words.split(","))


MISSING = _listed(", na, n/a, n.a., #n/a, <na>, nan, null, none, -, --, –, —, ?")
FAILURES = _listed(
    """timeout, timeouts, time out, timed out, timedout, time limit, time limit exceeded, t/o, to,
    tle, memout, mem out, out of memory, oom, m/o, mo, mle, fail, fails, failed, failure, error,
    err, crash, crashed, segfault, abort, aborted, killed, dnf, did not finish, unsolved,
    not solved, infeasible, unreachable, lost, down, offline, refused, declined, no answer,
    no response, no reply, no quote, no bid, no offer, sold out, out of stock, unavailable, never,
    request timed out, inf, infinity, infinite, ∞, fehler, fehlgeschlagen,
    abbruch, zeitüberschreitung, échec, erreur, fallo, errore, erro, falha"""
)

COST_ROW = _listed(
    """cost, costs, fee, fees, probe cost, probe costs, probing cost, cost per probe, kosten, coût,
    coûts, coste, costes, costo, costi, custo"""
)
GROUP_ROW = _listed("group, groups")

# Headers. A label's header consists of LABELS alone, or ends in one of IDENTIFIERS.
DATES = _listed("date, datetime, timestamp, year, datum, jahr, année, fecha, año, anno, ano")
IDENTIFIERS = _listed("id, no, nr, num, number, index, idx, date, timestamp, year, seed")
LABELS = (DATES | IDENTIFIERS) | _listed(
    """time, day, week, month, quarter, hour, minute, weekday, period, unix, utc, ts, of, run,
    trial, rep, repeat, repetition, replicate, iteration, iter, round, epoch, step, episode, fold,
    sample, row, slice, occasion, scenario, case, problem, instance, task, job, test, query,
    request, experiment, session, batch, obs, observation, benchmark, label, key, unnamed, level,
    zeit, uhrzeit, tag, woche, monat, lauf, nummer, jour, mois, semaine, día, mes, semana"""
)
REMARKS = _listed("note, notes, comment, comments, remark, remarks, status, winner, description")
MEASURES = _listed(
    """value, values, cost, costs, price, prices, fee, quote, bid, amount, probability, prob, count,
    weight, quantity, qty, size, latency, rtt, runtime, run time, duration, elapsed, seconds,
    delay, distance, dist, length, memory, score, rating, preis, wert, kosten, prix, precio"""
)
PRODUCTS = _listed(
    """product, item, article, sku, good, goods, commodity, fuel, grade, category, type, kind,
    model, variant, size, service, part, material, plan, route, destination, region, metric,
    measure, unit, currency, produkt, artikel, sorte, produit, producto, prodotto, carburant"""
)

SUMMARIES = {
    word: statistic
    for statistic, words in {
        "sum": """total, totals, sum, subtotal, sub total, grand total, overall, all, summe, gesamt,
            gesamtsumme, gesamtergebnis, ergebnis, insgesamt, zwischensumme, somme, sous total,
            total général, suma, total general, totale, subtotale, somma, soma, total geral, totaal,
            subtotaal, summa, totalt, razem, celkem, итого, всего, сумма,
            合计, 总计, 小计, 合計, 小計""",
        "mean": """mean, average, avg, overall, all, mittel, mittelwert, durchschnitt, ø, moyenne,
            media, média, promedio, gemiddelde, medel, średnia, průměr, среднее, 平均, 平均值""",
        "median": "median, médiane, mediana, mediaan, медиана",
        "min": """min, minimum, lowest, best, cheapest, fastest, vbs, virtual best, oracle,
            virtual best solver, mínimo, minimo, минимум, 最小, 最小值""",
        "max": "max, maximum, highest, worst, slowest, máximo, massimo, максимум, 最大, 最大值",
        "std": """std, stdev, stddev, std dev, sd, standard deviation, standardabweichung,
            écart type""",
        "variance": "var, variance, varianz",
        "count": "count, anzahl",
    }.items()
    for word in _listed(words)
}
ALSO_NAMES = _listed(
    """total, overall, all, soma, summa, somme, media, ø, min, best, cheapest, fastest, vbs, oracle,
    max, massimo, máximo, sd, std, var, count"""
)
