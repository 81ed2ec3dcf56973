CREATE TABLE "symptom_charts" (
    "rollout_id" UUID NOT NULL,
    "symptom" TEXT NOT NULL,
    "concern" DOUBLE PRECISION NOT NULL,
    "back" INTEGER NOT NULL,
    "spans" JSONB NOT NULL,

    CONSTRAINT "symptom_charts_pkey" PRIMARY KEY ("rollout_id","symptom")
);

ALTER TABLE "symptom_charts" ADD CONSTRAINT "symptom_charts_rollout_id_fkey" FOREIGN KEY ("rollout_id") REFERENCES "rollouts"("id") ON DELETE CASCADE ON UPDATE CASCADE;
