# Edge values of every built-in type, of a few types that are not built in, and of arrays of each.
#
# A value is a hash:
#   type         the type's name in SQL
#   column       the column of the table "wide" that has this type
#   built_in     whether the type has the same oid in every database
#   expression   SQL in ASCII that gives the value whatever the session has set
#   text         what a client would pass as a parameter; undef is NULL
package Llr::Oracle::Values;

use strict;
use warnings;

use Encode   qw(decode_utf8);
use Exporter qw(import);

our @EXPORT_OK = qw(type_names types_without_input values_of literal leave_out);

# Text is in UTF-8.  The second of these has characters that LATIN1 lacks.
my @STRINGS = (
	"caf\xc3\xa9", "\xe8\xa1\xa8\xe2\x82\xac\xf0\x9f\x90\x98",
	'',            'NULL',
	q{a\b 'c' "d" {e,f} $1; --},
	" tab\tand\nline ");

#<<< perltidy would align the values of unrelated types
my %BUILT_IN = (
	aclitem        => [ 'app=r*w/clerk', '=U/app' ],
	bit            => [ '1', '0100000001', '' ],
	bool           => [ 't', 'f' ],
	box            => ['(0.30000000000000004,1e300),(-1,-1e-300)'],
	bpchar         => [ 'padded  ', @STRINGS ],
	bytea          => [ '\x', '\x005c27ff80', '\x5c783431' ],
	char           => [ 'a', '\\', '\351', '' ],
	cid            => [ '0', '4294967295' ],
	cidr           => [ '192.0.2.0/24', '2001:db8::/32' ],
	circle         => ['<(0.1,0.30000000000000004),1.0000000000000002>'],
	date           =>
	  [ '2003-02-01', '2024-12-31', '0001-02-03 BC', '0012-11-10', '5874897-12-31', '-infinity' ],
	datemultirange => [ '{[2003-02-01,2003-04-03),[2010-06-05,)}', '{}' ],
	daterange      => [ '[2003-02-01,2003-04-03)', '(,infinity]', 'empty' ],
	float4         => [ '1.0000001', '3.4028235e38', '1e-45', '-0', 'NaN', '-Infinity' ],
	float8         =>
	  [ '0.30000000000000004', '1.7976931348623157e308', '5e-324', '-0', 'NaN', 'Infinity' ],
	inet           => [ '192.0.2.1/24', '::ffff:192.0.2.1' ],
	int2           => [ '-32768', '32767' ],
	int2vector     => [ '1 -2 3', '7' ],
	int4           => [ '-2147483648', '2147483647' ],
	int4multirange => [ '{[1,3),[5,)}', '{}' ],
	int4range      => [ '[-1,7)', 'empty' ],
	int8           => [ '-9223372036854775808', '9223372036854775807' ],
	int8multirange => ['{(,-4294967296),[0,1)}'],
	int8range      => [ '[4294967296,)', '(,)' ],
	interval       => [
		'P-1DT-2H-3M-4S', 'P-1Y-2M3DT-4H-5M-6.000007S',
		'P-1DT2H', 'P-1Y-2M',
		'PT0S', 'P178000000Y',
		'PT-0.000001S' ],
	json           => [ qq({"b": 1,  "b": [1.10, "\\u00e9\\n", "\xc3\xa9"]}), 'null' ],
	jsonb          => [ qq({"b": [1.10, 1e30, null], "\xc3\xa9": "\\\\"}),    'null' ],
	jsonpath       => [ 'strict $.a[*] ? (@ > 1.50)', '$."b c"' ],
	line           => ['{0.30000000000000004,-1,1e-300}'],
	lseg           => ['[(0.30000000000000004,0),(1,1e300)]'],
	macaddr        => ['08:00:2b:01:02:03'],
	macaddr8       => ['08:00:2b:01:02:03:04:05'],
	money          => [ '-92233720368547758.08', '1234.56' ],
	name           => [ 'n' x 63, @STRINGS ],
	numeric        =>
	  [ '1.500', '-123456789012345678901234567890.000000000000000000001', 'NaN', 'Infinity' ],
	nummultirange  => ['{[1.10,2.200]}'],
	numrange       => [ '(1.10,2.200]', 'empty' ],
	oid            => [ '0', '4294967295' ],
	oidvector      => [ '23 4294967295', '1' ],
	path           => [ '[(0,0.30000000000000004),(1,1)]', '((0,0),(1,1),(2,1e-300))' ],
	pg_lsn         => [ '0/0', 'FFFFFFFF/FFFFFFFF' ],
	pg_snapshot    => [ '10:20:10,14,15', '4294967300:4294967300:' ],
	point          => [ '(0.30000000000000004,-1e-300)', '(NaN,Infinity)' ],
	polygon        => ['((0,0),(0.30000000000000004,1),(2,0))'],
	refcursor      => ['<unnamed portal 1>'],
	regclass       => [ 'pg_catalog.pg_class', '-', 'public.note', '"Other".note' ],
	regcollation   => ['pg_catalog."C"'],
	regconfig      => ['pg_catalog.simple'],
	regdictionary  => ['pg_catalog.simple'],
	regnamespace   => ['pg_catalog'],
	regoper        => ['pg_catalog.||/'],
	regoperator    => ['pg_catalog.+(integer,integer)'],
	regproc        => ['pg_catalog.now'],
	regprocedure   => ['pg_catalog.abs(double precision)'],
	regrole        => ['pg_monitor'],
	regtype        => [ 'timestamp with time zone', '"char"[]', 'public.mood' ],
	text           => [@STRINGS],
	tid            => [ '(0,1)', '(4294967295,65535)' ],
	time           => [ '24:00:00', '01:02:03.000004' ],
	timestamp      => [
		'2003-02-01 04:05:06.000007',
		'0044-03-10 12:00:00 BC',
		'294276-12-31 23:59:59.999999',
		'infinity' ],

	# An hour that comes twice in New York, and a time when zones were not whole minutes from UTC.
	timestamptz    => [
		'2003-02-01 04:05:06.000007+00',
		'2021-11-07 05:30:00+00',
		'2021-11-07 06:30:00+00',
		'1850-06-05 12:00:00+00',
		'0044-03-10 12:00:00+00 BC',
		'-infinity' ],
	timetz         => [ '24:00:00-15:59', '01:02:03.000004+05:30:15' ],
	tsmultirange   => ['{["2003-02-01 04:05:06","2003-04-03 00:00:00")}'],
	tsquery        => [ q{'a b':*A & !(c <2> 'd''e')}, 'word' ],
	tsrange        => [ '("2003-02-01 04:05:06.5",infinity)', 'empty' ],
	tstzmultirange => ['{["2003-02-01 04:05:06+00","2003-07-06 00:00:00+00")}'],
	tstzrange      => [ '["2003-02-01 04:05:06+00","2003-07-06 00:00:00+00"]', '(,)' ],
	tsvector       => [ qq{'a b':1A,3 'caf\xc3\xa9' 'd\\\\e'}, '' ],
	txid_snapshot  => ['10:20:10,14,15'],
	uuid           => ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
	varbit         => [ '101', '' ],
	varchar        => [@STRINGS],
	xid            => [ '3', '4294967295' ],
	xid8           => [ '3', '18446744073709551615' ],
	xml            => [ qq{<a b="&amp;">caf\xc3\xa9</a>}, 'text and <two/><roots/>' ]);
#>>>

# Llr::Oracle::Site creates these.
my %OWN = (
	mood     => [ 'calm', "d\xc3\xa9\xc3\xa7u", 'NULL' ],
	birthday => [ '2003-02-01', '1999-12-31' ],
	reading  => [
		'(2003-02-01,"2003-02-01 04:05:06+00",P-1DT-2H,0.30000000000000004,calm,"a ""b"", c")',
		'(,,,,,)', '(infinity,,,-0,,"")' ]);

sub type_names
{
	my @names = sort(keys %BUILT_IN, keys %OWN);
	return @names;
}

# The server makes values of these for itself, and accepts none as text.
sub types_without_input
{
	return qw(gtsvector pg_brin_bloom_summary pg_brin_minmax_multi_summary pg_dependencies
	  pg_mcv_list pg_ndistinct pg_node_tree);
}

# From now on, the values of a built-in type lack this one.
sub leave_out
{
	my ($name, $text) = @_;

	$BUILT_IN{$name} = [ grep { $_ ne $text } @{ $BUILT_IN{$name} } ];
	return;
}

# A string constant that neither client_encoding nor standard_conforming_strings affects.
sub literal
{
	my ($text) = @_;
	my $quote = $text =~ /\$a/ ? '$b$' : '$a$';

	return "'$text'"           if $text !~ /[^ -~]|['\\]/;
	return "$quote$text$quote" if $text !~ /[^ -~]|\$b/;
	$text = decode_utf8($text) =~ s/(['\\])/$1$1/gr =~ s/\n/\\n/gr;
	$text =~ s/([^ -~])/sprintf ord $1 > 0xffff ? '\\U%08x' : '\\u%04x', ord $1/ge;
	utf8::downgrade($text);
	return "E'$text'";
}

sub _expression
{
	my ($name, $type, $text) = @_;

	return "NULL::$type" unless defined $text;

	# A cast would depend on xmloption.
	return 'XMLPARSE(CONTENT ' . literal($text) . ')' if $name eq 'xml';
	return literal($text) . "::$type";
}

sub _arrays
{
	my ($name, $type, @texts) = @_;
	my $comma    = $name eq 'box' ? ';' : ',';
	my $null     = _expression($name, $type, undef);
	my @elements = map { _expression($name, $type, $_) } @texts;
	my @quoted   = map { '"' . s/(["\\])/\\$1/gr . '"' } @texts;
	my $all      = '{' . join($comma, @quoted, 'NULL') . '}';

	# Older minor releases take an ARRAY[] of vectors for one vector of two dimensions.
	my $array =
	  $name =~ /^(?:int2|oid)vector$/
	  ? literal($all)
	  : 'ARRAY[' . join(', ', @elements, $null) . ']';

	return (
		[ "'{}'::$type\[]",    '{}' ],
		[ "$array\::$type\[]", $all ],
		[
			"array_fill($elements[0], '{1,2}', '{-1,5}')",
			"[-1:-1][5:6]={{$quoted[0]$comma$quoted[0]}}" ]);
}

# The values of a type, with NULL, and then arrays of them.
sub values_of
{
	my ($name) = @_;
	my $type   = $BUILT_IN{$name} ? qq{pg_catalog."$name"} : "public.$name";
	my @texts  = @{ $BUILT_IN{$name} // $OWN{$name} };
	my %scalar = (built_in => exists $BUILT_IN{$name}, type => $type, column => "one_$name");
	my %array  = (%scalar, type => "$type\[]", column => "many_$name");

	return (
		(
			map { +{ %scalar, text => $_, expression => _expression($name, $type, $_) } } @texts,
			undef),
		map { +{ %array, expression => $_->[0], text => $_->[1] } } _arrays($name, $type, @texts));
}

1;
