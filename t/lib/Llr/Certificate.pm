# Self-signed certificates, each of which can serve as its own authority.
package Llr::Certificate;

use strict;
use warnings;

use Exporter qw(import);
use PostgreSQL::Test::Utils;

our @EXPORT_OK = qw(make_certificate);

# Returns the paths of a new key and of its certificate.  A passphrase encrypts the key.
sub make_certificate
{
	my ($name, $passphrase) = @_;
	my $stem = PostgreSQL::Test::Utils::tempdir() . "/$name";

	system_or_bail(
		qw(openssl req -x509 -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1),
		defined $passphrase ? ('-passout', "pass:$passphrase") : '-nodes',
		'-subj',
		"/CN=$name",
		'-keyout',
		"$stem.key",
		'-out',
		"$stem.crt");
	chmod 0600, "$stem.key";
	return ("$stem.key", "$stem.crt");
}

1;
