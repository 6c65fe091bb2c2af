# Why a claim does not reproduce, from the published sharp and readings runs. The report and the manual show these.

reasons: []
