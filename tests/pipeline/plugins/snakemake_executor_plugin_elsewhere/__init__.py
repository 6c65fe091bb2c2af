"""An executor that shares no files with its jobs, as Kubernetes does: each starts in an empty folder."""

import subprocess
import sys
import tempfile

from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor
from snakemake_interface_executor_plugins.settings import CommonSettings

common_settings = CommonSettings(
    non_local_exec=True,
    implies_no_shared_fs=True,
    job_deploy_sources=True,
    pass_default_storage_provider_args=True,
    pass_default_resources_args=True,
    pass_envvar_declarations_to_cmd=True,
    auto_deploy_default_storage_provider=False,
)


class Executor(RemoteExecutor):
    def get_python_executable(self):
        return sys.executable

    def run_job(self, job):
        with tempfile.TemporaryDirectory() as folder:
            status = subprocess.run(self.format_job_exec(job), shell=True, cwd=folder).returncode
        self.report_job_submission(SubmittedJobInfo(job, aux={"status": status}))

    async def check_active_jobs(self, active_jobs):
        for job in active_jobs:
            (self.report_job_error if job.aux["status"] else self.report_job_success)(job)
        for job in ():
            yield job

    def cancel_jobs(self, active_jobs):
        pass
